import pytest

from project import hiddenstates, python

pytestmark = [pytest.mark.slow, pytest.mark.sweep]
# A lecture's worth of calls, with other data and options than the command uses.
SCRIPT = """
import gc, warnings
from numba.core.dispatcher import Dispatcher
import hiddenstates as hs

warnings.simplefilter("ignore")
nile, r = hs.datasets.nile(), hs.log_returns(hs.datasets.pound_1999_2024())[:300]
level, sv = hs.LocalLevel(obs_var=15099, level_var=1469), hs.SV(mu=-1, phi=0.95, sigma=0.2)
few = {"draws": 30, "burn": 0, "chains": 2}
for model in (level, level + hs.Seasonal(4)):
    hs.kalman_smoother(hs.maximum_likelihood(model, nile).model, nile)
    hs.sample_dlm(model, nile, **few)
hs.grid_smoother(hs.maximum_likelihood(sv, r).model, r)
hs.sample_sv(r, method="block", **few).forecast(steps=3)
hs.particle_smoother(sv, r, particles=100, resampling="residual")
hs.pmmh(level, nile, **few), hs.particle_gibbs(sv, r, **few), hs.particle_em(sv, r, particles=50)
hs.OnlineFilter(sv, guided=True).update(0.1), hs.resample([1, 2])
lever = hs.SVLeverage(mu=-1, phi=0.95, sigma=0.2, rho=-0.2)
hs.sample_sv(r, start=lever, **few), hs.log_likelihood(lever, r), hs.smc2(sv, r[:30], particles=50)
hs.grid_smoother(hs.HMM(transition=[[0.5, 0.5], [0.1, 0.9]], means=[0, 0], variances=[1, 2]), r)

kernels = [item for item in gc.get_objects() if isinstance(item, Dispatcher)]
print(sum(len(kernel.stats.cache_hits) for kernel in kernels) > 15,
      [kernel.__name__ for kernel in kernels if kernel.stats.cache_misses])
"""


def test_after_the_command_a_lecture_compiles_nothing(tmp_path):
    """The cache is a new one, or kernels compiled by other tests would hide an omission."""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert hiddenstates(tmp_path, "compile", **cache).returncode == 0
    assert python(tmp_path, "-c", SCRIPT, **cache).stdout.splitlines()[-1] == "True []"
