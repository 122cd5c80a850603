"""R's stochvol with its default priors and sampler. R is started once, and keeps no paths."""

import subprocess
from typing import Any

import numpy as np
import work

SCRIPT = (
    "input <- file('stdin', 'r'); y <- scan(input, nlines = 1, quiet = TRUE); "
    "while (length(seed <- readLines(input, 1))) { set.seed(as.integer(seed)); "
    "fit <- stochvol::svsample(y, draws = 20000, burnin = 1000, keeptime = 'last', quiet = TRUE); "
    "cat(as.matrix(stochvol::para(fit))[, c('mu', 'phi', 'sigma')], fill = 1e9); flush(stdout()) }"
)


def posterior() -> work.Run:
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process: Any = subprocess.Popen(["Rscript", "-e", SCRIPT], text=True, **pipes)
    print(*work.pound(), file=process.stdin)

    def run(seed: int) -> Any:
        print(seed, file=process.stdin, flush=True)
        return np.array(process.stdout.readline().split(), float).reshape(3, -1)

    return run


if __name__ == "__main__":
    work.serve({"stochvol's posterior": posterior})
