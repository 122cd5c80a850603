"""The sampler for leverage beside stochvol's. Run: python benchmarks/leverage.py RSCRIPT

RSCRIPT is the Rscript of an R that has stochvol. Both take stochvol's default priors, and the
S&P 500 of the 1980s. With --record it stores the means of a longer run, for the tests.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from scipy import stats

import hiddenstates as hs

NAMES = ["mu", "phi", "sigma", "rho", "nu"]
# By default stochvol draws from a mixture that approximates the model. The option corrects that.
SCRIPT = """
given <- commandArgs(TRUE)
y <- scan(given[1], quiet = TRUE)
set.seed(1)
seconds <- system.time(fit <- stochvol::svtlsample(
  y, draws = as.integer(given[3]), burnin = 2000, keeptime = "last", quiet = TRUE,
  expert = list(correct_model_misspecification = as.logical(given[4]))))[["elapsed"]]
write.csv(cbind(as.matrix(stochvol::para(fit)), seconds), given[2])
"""


def described(draws: pd.DataFrame, seconds: float) -> pd.DataFrame:
    table = draws.agg(["mean", hs.diagnostics.standard_error, hs.diagnostics.ess]).T
    table.columns = pd.Index(["mean", "mcse", "ess"])
    return table.assign(per_second=table["ess"] / seconds)


def theirs(rscript: str, y: pd.Series, draws: int, corrected: bool) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        script, data, found = (Path(folder, name) for name in ("run.R", "y.txt", "draws.csv"))
        script.write_text(SCRIPT)
        y.to_csv(data, index=False, header=False)
        given = [script, data, found, draws, corrected]
        subprocess.run([rscript, *map(str, given)], check=True)
        table = pd.read_csv(found)
    return described(table[NAMES], table["seconds"][0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rscript")
    parser.add_argument("--record", action="store_true")
    options, y = parser.parse_args(), hs.log_returns(hs.datasets.sp500())
    y -= y.mean()
    if options.record:
        table = theirs(options.rscript, y, 100_000, True)[["mean", "mcse"]].round(5)
        file = Path(__file__).parents[1] / "tests/mcmc/stochvol.json"
        file.write_text(json.dumps(table.T.to_dict(), indent=1) + "\n")
        return
    start = hs.SVLeverage(mu=0, phi=0.9, sigma=0.3, rho=0, nu=10)
    prior = {"mu": stats.norm(0, 100), "phi": stats.beta(5, 1.5, -1, 2), "sigma": stats.halfnorm()}
    post = hs.sample_sv(y, start=start, prior=prior, draws=20_000, burn=2000, progress=False, rng=1)
    ours = described(pd.DataFrame({name: post[name][0] for name in NAMES}), post.seconds)
    peer = theirs(options.rscript, y, 20_000, False)
    print(pd.concat({"hiddenstates": ours, "stochvol": peer}).round(4))
    print(f"worst against worst: {ours['per_second'].min() / peer['per_second'].min():.0f} times")


if __name__ == "__main__":
    main()
