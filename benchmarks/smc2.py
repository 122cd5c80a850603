"""SMC² on the pound's 945 returns, beside the exact posterior. Run: python benchmarks/smc2.py"""

import time

import numpy as np

import hiddenstates as hs
from hiddenstates import course


def main() -> None:
    y, model = hs.log_returns(hs.datasets.pound_1981_85()), hs.SV(mu=0, phi=0.9, sigma=0.2)
    y -= y.mean()
    grid = course.sv_posterior(y)
    values = grid[["mu", "phi", "sigma"]].to_numpy()
    mean = grid["probability"].to_numpy() @ values
    sd = np.sqrt(grid["probability"].to_numpy() @ (values - mean) ** 2)
    started = time.perf_counter()
    run = hs.smc2(model, y, progress=False, rng=1)
    print(f"{time.perf_counter() - started:.0f} s, log marginal likelihood {run.loglik:.2f}")
    table = run.summary()
    print("errors of the means, in posterior sds:", ((table["mean"] - mean) / sd).round(2).tolist())
    print("sds over the exact ones:", (table["sd"] / sd).round(2).tolist())


if __name__ == "__main__":
    main()
