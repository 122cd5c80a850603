"""hmmlearn's Gaussian model, with the quicker of its two forms of the recursions."""

import numpy as np
import work
from hmmlearn.hmm import GaussianHMM

y, model = work.level_series()[:, None] / 3, GaussianHMM(3, implementation="scaling")
model.transmat_, model.means_, model.covars_ = (
    work.TRANSITION,
    work.MEANS[:, None],
    work.VARIANCES[:, None],
)
model.startprob_ = np.linalg.matrix_power(work.TRANSITION, 4096)[0]

if __name__ == "__main__":
    work.serve(
        {
            "hmm likelihood": lambda: lambda _: [model.score(y)],
            "hmm smoother": lambda: lambda _: model.predict_proba(y)[500],
        }
    )
