"""Speed, mixing and memory of the SV samplers. Run: python benchmarks/volatility.py"""

import tracemalloc

import numpy as np

import hiddenstates as hs

METHODS = (
    "standardised",
    "integrated",
    "interweaving",
    "centred",
    "non-centred",
    "block",
    "independence",
    "random-walk",
)


def main() -> None:
    pound = 100 * np.diff(np.log(hs.datasets.pound_1981_85()))
    print("945 returns: seconds for 10,000 draws and burn-in; effective draws a second in 200,000")
    for method in METHODS:
        short, long = (
            hs.sample_sv(pound - pound.mean(), method=method, draws=draws, progress=False, rng=1)
            for draws in (10_000, 200_000)
        )
        rates = [f"{hs.diagnostics.ess(long[name]) / long.seconds:8.0f}" for name in long]
        print(f"{method:14}{short.seconds:6.2f}", *rates)

    lengths = (1000, 10_000, 100_000)
    returns = hs.SV(mu=-0.9, phi=0.975, sigma=0.16).simulate(lengths[-1], rng=0).y
    print(f"nanoseconds a return a sweep, peak MB with 10 paths, acceptance, at T = {lengths}")
    for method in METHODS:
        found = []
        for T in lengths:
            tracemalloc.start()
            post = hs.sample_sv(
                returns[:T], method=method, draws=200, burn=200, paths=10, progress=False, rng=1
            )
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            accepted = post.stats["acceptance"].mean()
            found.append(f"{post.seconds / 400 / T * 1e9:7.0f}{peak:6.1f}{accepted:6.2f}")
        print(f"{method:14}", *found)


if __name__ == "__main__":
    main()
