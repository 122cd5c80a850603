import numpy as np
import pytest

import hiddenstates as hs
from hiddenstates._kernel import interpreted
from hiddenstates.exact import square_root
from hiddenstates.models.compiled import Program
from hiddenstates.models.series import with_lags
from hiddenstates.smc.engine import filter_pieces
from project import copy_library, edit, in_ci, python

SV = hs.SV(mu=0, phi=0.9, sigma=0.2)

SCRIPT = """
import hiddenstates as hs
from hiddenstates.exact import square_root
level = hs.LocalLevel(obs_var=1, level_var=0, C0=0).to_dlm()
each = hs.log_likelihood(level, [0.0] * 100_000) / 100_000  # enough to be worth compiling
print(round(each, 3), len(square_root._forward.stats.cache_hits))
"""


@pytest.mark.sweep
def test_kernels_are_reused_until_any_file_changes(tmp_path):
    library = copy_library(tmp_path)
    assert python(tmp_path, "-c", SCRIPT).stdout.split() == ["-0.919", "0"]
    assert python(tmp_path, "-c", SCRIPT).stdout.split() == ["-0.919", "1"]

    # The kernel in square_root.py has this constant compiled in, and its own file is untouched.
    edit(library / "exact" / "local_level.py", "math.log(2 * math.pi)", "math.log(1 * math.pi)")
    assert python(tmp_path, "-c", SCRIPT).stdout.split() == ["-0.572", "0"]


def test_a_small_job_does_not_wait_for_the_compiler(tmp_path):
    script = SCRIPT.replace("100_000", "100") + "print(len(square_root._forward.signatures))"
    said = python(tmp_path, "-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout
    assert said.split() == ["-0.919", "0", "0"]


@pytest.mark.parametrize("C0", [1e7, np.inf])
@pytest.mark.parametrize("noise", [0, 1])
def test_python_and_machine_code_agree_to_the_last_bit(monkeypatch, C0, noise):
    model = hs.Trend(obs_var=noise, level_var=0.3, slope_var=0.1, C0=C0)
    model += hs.Seasonal(4, seasonal_var=0.2, C0=C0) + hs.ARMA(ar=[0.5], ma=[0.4], shock_var=1)
    y, found = np.random.default_rng(0).normal(size=30), []
    y[[2, 11, 12]] = np.nan
    for function in square_root._forward, interpreted(square_root._forward):
        monkeypatch.setattr(square_root, "_forward_when_needed", lambda _, *a, f=function: f(*a))
        filtered = hs.kalman_filter(model, y)
        found.append([filtered.loglik, filtered.cov, filtered.mean, hs.ffbs(model, y, rng=1)])
    np.testing.assert_equal(*found)


def test_models_that_share_a_piece_do_not_share_the_name_of_its_machine_code():
    """Each name ends in a counter that starts again in every process, and is no help."""
    names = set()
    for model in (SV, hs.SVInMean(**vars(SV), intercept=0, premium=0)):
        found = Program(filter_pieces(model, "test"), with_lags(model, np.ones((1, 1))))
        names.add(found.functions[0].py_func.__qualname__)
    assert len(names) == 2


SPOILT = """
import warnings, numba.core.caching as caching
warnings.simplefilter("always")
def refuse(*_): raise {error}
caching.{place} = refuse
import hiddenstates as hs
level = hs.LocalLevel(obs_var=1, level_var=0, C0=0)
print(round(hs.log_likelihood(level, [0.0]), 3), hs.resample([0, 1], rng=1))
"""


@pytest.mark.parametrize(
    ("place", "error"),
    [
        ("IndexDataCacheFile._open_for_write", "OSError(28, 'No space left on device')"),
        in_ci(False, "IndexDataCacheFile._load_index", "PermissionError(13, 'Permission denied')"),
        in_ci(False, "_CacheLocator.ensure_cache_path", "OSError(30, 'Read-only file system')"),
    ],
)
def test_a_cache_that_cannot_be_used_is_left_out_with_one_word(tmp_path, place, error):
    script = SPOILT.format(place=place, error=error)
    said = python(tmp_path, "-c", script, NUMBA_CACHE_DIR=str(tmp_path)).stdout
    assert said.endswith("-0.919 [1 1]\n")
    assert said.count("variable NUMBA_CACHE_DIR") == 1
