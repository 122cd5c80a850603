"""statsmodels at its quickest: the model is built once, and only what is needed is kept.

Each entry tries the conventional and the univariate filter, and races with the faster.
"""

import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import work
from statsmodels.tsa.statespace import (
    dynamic_factor_mq,
    kalman_smoother,
    simulation_smoother,
    structural,
)
from work import Run


def system(name: str, univariate: bool) -> Any:
    if name == "level":
        model = structural.UnobservedComponents(work.level_series(), "llevel")
        model.update([work.V, work.W])
    else:
        model = structural.UnobservedComponents(work.monthly_series(), "lltrend", seasonal=12)
        model.update([work.V, work.W, work.SLOPE, work.SEASON])
    ssm = model.ssm
    G, R = ssm["transition"], ssm["selection"]  # its prior is for the state at time 1
    ssm.initialize_known(np.zeros(len(G)), work.C0 * G @ G.T + R @ ssm["state_cov"] @ R.T)
    ssm.loglikelihood_burn, ssm.filter_univariate = 0, univariate
    return ssm


def likelihood(ssm: Any) -> Run:
    return lambda _: [ssm.loglike()]


def smoother(ssm: Any) -> Run:
    wanted = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV

    def run(_: int) -> Any:
        found = ssm.smooth(smoother_output=wanted, update_representation=False, update_filter=False)
        return found.smoothed_state[0, 500], found.smoothed_state_cov[0, 0, 500]

    return run


def draw(ssm: Any) -> Run:
    simulator = ssm.simulation_smoother(simulation_output=simulation_smoother.SIMULATION_STATE)

    def run(_: int) -> Any:
        simulator.simulate()
        return simulator.simulated_state[0, 500:502].copy()

    return run


def faster(make: Callable[[Any], Run], name: str) -> Run:
    runs = [make(system(name, univariate)) for univariate in (False, True)]
    return min(runs, key=lambda run: min(timeit.repeat(lambda: run(0), number=1, repeat=9)))


def factor_em() -> Run:
    """Answer with the noises' mean variance, rounded, since each side has its own start."""
    warnings.simplefilter("ignore")  # it is stopped before it has converged, as ours is
    options = {"idiosyncratic_ar1": False, "standardize": False}
    model = dynamic_factor_mq.DynamicFactorMQ(work.panel(), **options)
    steps = {"maxiter": work.EM["steps"], "tolerance": 0, "return_params": True}
    return lambda _: [model.fit_em(**steps)[-work.EM["series"] :].mean().round(2)]


if __name__ == "__main__":
    entries: dict[str, Callable[[], Run]] = {
        f"{name} {make.__name__}": partial(faster, make, name)
        for name in ("level", "monthly")
        for make in (likelihood, smoother, draw)
    }
    work.serve(entries | {"factor em": factor_em})
