"""A bootstrap filter that JAX compiles whole, and NumPyro's NUTS, in double precision."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import work
from numpyro import distributions, infer
from work import MU, PHI, SIGMA, Run

jax.config.update("jax_enable_x64", True)
y = work.pound()


def bootstrap(N: int, threshold: float) -> Run:
    def resample(x: Any, log_w: Any, key: Any) -> Any:
        # Counting children is several times faster here than a search for each parent.
        below = jnp.ceil(N * jnp.cumsum(jnp.exp(log_w)) - jax.random.uniform(key)).astype(int)
        parents = jnp.cumsum(jnp.zeros(N, int).at[below[:-1]].add(1, mode="drop"))
        return x[parents], jnp.full(N, -math.log(N))

    def step(cloud: Any, given: Any) -> Any:
        (x, log_w, ess), (value, keys) = cloud, given
        x, log_w = jax.lax.cond(
            ess < threshold * N, resample, lambda x, log_w, _: (x, log_w), x, log_w, keys[0]
        )
        x = MU + PHI * (x - MU) + SIGMA * jax.random.normal(keys[1], (N,))
        log_w -= 0.5 * (math.log(2 * math.pi) + x + value**2 * jnp.exp(-x))
        top = log_w.max()
        w = jnp.exp(log_w - top)
        term, w = top + jnp.log(w.sum()), w / w.sum()
        mean = w @ x
        return (x, log_w - term, 1 / (w @ w)), (term, mean, w @ (x - mean) ** 2)

    def whole(seed: int) -> Any:
        first, rest = jax.random.split(jax.random.key(seed))
        x = MU + SIGMA / math.sqrt(1 - PHI**2) * jax.random.normal(first, (N,))
        cloud = x, jnp.full(N, -math.log(N)), float(N)
        terms, *moments = jax.lax.scan(step, cloud, (y, jax.random.split(rest, (len(y), 2))))[1]
        return jnp.array([terms.sum(), moments[0][500], moments[1][500]]), moments

    jitted = jax.jit(whole)
    return lambda seed: np.asarray(jitted(seed)[0])


def non_centred() -> None:
    mu = numpyro.sample("mu", distributions.Normal(0, math.sqrt(10)))
    phi = numpyro.deterministic("phi", 2 * numpyro.sample("u", distributions.Beta(20, 1.5)) - 1)
    variance = numpyro.sample("variance", distributions.InverseGamma(2.5, 0.025))
    sigma = numpyro.deterministic("sigma", jnp.sqrt(variance))
    z = numpyro.sample("z", distributions.Normal().expand([len(y)]))
    z = z.at[0].divide(jnp.sqrt(1 - phi**2))
    x = jax.lax.scan(lambda x, shock: (phi * x + shock,) * 2, 0.0, z)[1]
    numpyro.sample("y", distributions.Normal(0, jnp.exp((mu + sigma * x) / 2)), obs=y)


def posterior() -> Run:
    """The warm-up is done once and is not timed, although our burn-in is."""
    chain = infer.MCMC(
        infer.NUTS(non_centred), num_warmup=500, num_samples=2000, progress_bar=False
    )
    chain.warmup(jax.random.key(0), extra_fields=("~z.z",))

    def run(seed: int) -> Any:
        chain.run(jax.random.key(seed), extra_fields=("~z.z",))
        return [np.asarray(chain.get_samples()[name]) for name in ("mu", "phi", "sigma")]

    return run


if __name__ == "__main__":
    entries: dict[str, Any] = {"posterior": posterior}
    for N in (100, 1000, 10_000):
        entries[f"filter {N} always"] = partial(bootstrap, N, 1.0)
        entries[f"filter {N} adaptive"] = partial(bootstrap, N, 0.5)
    work.serve(entries)
