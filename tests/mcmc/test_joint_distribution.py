"""Every sampler passes the joint-distribution test, and fails it once an error is planted."""

import numpy as np
import pytest
from scipy import stats

import hiddenstates as hs
from hiddenstates.exact import local_level, precision, square_root
from hiddenstates.mcmc import level, matrix, nonlinear, single_site, variances
from hiddenstates.models import growth_prior
from hiddenstates.models.series import with_lags
from joint import LIMIT, normal_score, plant, whiten, wishart_scores, worst_score
from own_models import PlainCounts
from project import in_ci

pytestmark = pytest.mark.slow

GAP = np.array([0, np.nan, 0, 0])  # added to the data, to hide one observation


def one_sweep(chain, width):
    values, paths = np.empty((1, width)), np.empty((1, len(chain.x) - 1, chain.x[0].size))
    chain.advance(values, paths, False)
    assert np.array_equal(paths.ravel(), chain.x[1:].ravel())
    return values[0], chain.x.copy()


class Level:
    V, W = stats.invgamma(3, scale=4), stats.invgamma(2.5, scale=1)

    def __init__(self, method):
        model = hs.LocalLevel(obs_var=1, level_var=1, m0=2, C0=3)
        blocks, _ = variances.split_unknowns(model, {"obs_var": self.V, "level_var": self.W}, ())
        starts, rng = [block.start for block in blocks], np.random.default_rng(1)
        self.chain = level.LevelChain(model.local_level(), GAP, blocks, starts, method, rng)
        self.chain.root *= 2
        self.width = 2 + (method == "joint")

    def draw_prior(self, rng):
        V, W = self.V.rvs(random_state=rng), self.W.rvs(random_state=rng)
        return np.array([V, W]), np.cumsum(rng.normal([2, 0, 0, 0, 0], np.sqrt([3, W, W, W, W])))

    def draw_data(self, theta, x, rng):
        return rng.normal(x[1:], theta[0] ** 0.5) + GAP

    def sweep(self, theta, x, y):
        self.chain.theta[:], self.chain.x[:], self.chain.y = theta, x, y
        values, x = one_sweep(self.chain, self.width)
        return values[:2], x

    def scores(self, theta, x, y):
        V, W = theta[:, :1], theta[:, 1:]
        noise = [(x[:, 0] - 2) / 3**0.5, np.diff(x) / W**0.5, (y - x[:, 1:]) / V**0.5]
        return normal_score(self.V, V), normal_score(self.W, W), *noise


class Matrices:
    """What the cases of the general DLM share."""

    def start(self, model, y, prior, method):
        self.dlm = model.to_dlm()
        self.blocks, others = variances.split_unknowns(model, prior, ())
        starts, rng = [block.start for block in self.blocks], np.random.default_rng(1)
        self.chain = matrix.MatrixChain(others, y, self.blocks, starts, method, rng)
        self.width = sum(len(block.names) for block in self.blocks) + (method == "joint")

    def draw_path(self, T, W_root, rng):
        x = [rng.multivariate_normal(self.dlm.m0, self.dlm.C0)]
        for _ in range(T):
            x.append(self.dlm.G @ x[-1] + W_root @ rng.normal(size=len(W_root)))
        return np.array(x)

    def advance(self, covariances, x, y):
        chain = self.chain
        chain.roots, chain.x[:], chain.y = [*map(np.linalg.cholesky, covariances)], x, y
        if chain.method == "joint":
            pairs = zip(self.blocks, chain.roots, strict=True)
            chain.z = np.concatenate([block.coordinates(root) for block, root in pairs])
        return one_sweep(chain, self.width)

    def disturbances(self, x, y):
        start = whiten(self.dlm.C0, (x[:, :1] - self.dlm.m0))
        return start, x[:, 1:] - x[:, :-1] @ self.dlm.G.T, y - x[:, 1:] @ self.dlm.F.T


class Wishart(Matrices):
    """Two correlated series and states, with one row partly missing."""

    V, W = stats.invwishart(5, [[4, 3], [3, 5]]), stats.invwishart(6, [[3, -1], [-1, 2]])
    gaps = np.array([[0, 0], [0, np.nan], [0, 0]])

    def __init__(self, method):
        F, G, C0 = [[1, 0], [0.5, 1]], [[0.9, 0.4], [-0.2, 0.7]], [[2, 1], [1, 3]]
        model = hs.DLM(F=F, G=G, V=np.eye(2), W=np.eye(2), m0=[1, -1], C0=C0)
        self.start(model, self.gaps, {"V": self.V, "W": self.W}, method)

    def draw_prior(self, rng):
        V, W = self.V.rvs(random_state=rng), self.W.rvs(random_state=rng)
        return V, W, self.draw_path(3, np.linalg.cholesky(W), rng)

    def draw_data(self, V, W, x, rng):
        return x[1:] @ self.dlm.F.T + rng.normal(size=(3, 2)) @ np.linalg.cholesky(V).T + self.gaps

    def sweep(self, V, W, x, y):
        values, x = self.advance([V, W], x, y)
        V, W = (
            np.array([[a, r * (a * b) ** 0.5], [r * (a * b) ** 0.5, b]])
            for a, b, r in values[:6].reshape(2, 3)
        )
        return V, W, x

    def scores(self, V, W, x, y):
        start, w, v = self.disturbances(x, y)
        noise = start, whiten(W, w), whiten(V, v[:, ::2]), v[:, 1, 0] / V[:, 0, 0] ** 0.5
        return wishart_scores(self.V, V), wishart_scores(self.W, W), *noise


class SmoothTrend(Matrices):
    """A singular W: only the slope has a shock."""

    V, W = Level.V, Level.W

    def __init__(self, method):
        model = hs.Trend(obs_var=1, level_var=0, slope_var=1, m0=[1, 0], C0=np.diag([2, 0.5]))
        self.start(model, GAP[:, None], {"obs_var": self.V, "slope_var": self.W}, method)

    def draw_prior(self, rng):
        V, W = self.V.rvs(random_state=rng), self.W.rvs(random_state=rng)
        return V, W, self.draw_path(4, np.diag([0, W**0.5]), rng)

    def draw_data(self, V, W, x, rng):
        return rng.normal(x[1:, :1], V**0.5) + GAP[:, None]

    def sweep(self, V, W, x, y):
        values, x = self.advance([[[V]], [[W]]], x, y)
        return *values[:2], x

    def scores(self, V, W, x, y):
        start, w, v = self.disturbances(x, y)
        assert np.abs(w[:, :, 0]).max() < 1e-9
        noise = start, w[:, :, 1] / W[:, None] ** 0.5, v[:, :, 0] / V[:, None] ** 0.5
        return normal_score(self.V, V), normal_score(self.W, W), *noise


class Paths:
    """The states of an AR(1) whose parameters are known, through a public path sampler."""

    def __init__(self, sampler, G):
        self.sampler, self.G, self.rng = sampler, G, np.random.default_rng(1)
        self.model = hs.LocalLevel(obs_var=2, level_var=0.5, m0=1, C0=3)
        if G != 1:
            self.model = hs.DLM(F=1, G=G, V=2, W=0.5, m0=1, C0=3)
        self.sd = np.sqrt([3 * G**2 + 0.5, 0.5, 0.5, 0.5])

    def draw_prior(self, rng):
        return (self.model.simulate(4, rng=rng).states,)

    def draw_data(self, x, rng):
        return rng.normal(x, 2**0.5) + GAP

    def sweep(self, x, y):
        return (self.sampler(self.model, y, rng=self.rng)[0],)

    def scores(self, x, y):
        before = np.hstack([np.ones((len(x), 1)), x[:, :-1]])
        return (x - self.G * before) / self.sd, (y - x) / 2**0.5


def as_data(y):
    return with_lags(None, y[:, None])


def site_chain(model, step):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nonlinear, "run", lambda begin, *_, **__: begin(0, np.random.default_rng(1)))
        return hs.sample_nonlinear(model, GAP, step=step)


class Growth:
    V, W = stats.invgamma(3, scale=2), stats.invgamma(3, scale=20)
    mean, sd = np.array([0.5, 25, 8]), np.sqrt([0.0025, 0.1, 0.04])

    def __init__(self):
        self.chain = site_chain(hs.NonlinearGrowth(), 3)

    def drift(self, theta, t, x):
        alpha, beta, gamma = theta.T[:3]
        return alpha * x + beta * x / (1 + x**2) + gamma * np.cos(1.2 * t)

    def draw_prior(self, rng):
        V, W = self.V.rvs(random_state=rng), self.W.rvs(random_state=rng)
        theta, x = np.r_[rng.normal(self.mean, self.sd * W**0.5), W, V], [rng.normal(0, 10**0.5)]
        for t in range(4):
            x.append(rng.normal(self.drift(theta, t, x[t]), W**0.5))
        return theta, np.array(x)

    def draw_data(self, theta, x, rng):
        return rng.normal(x[1:] ** 2 / 20, theta[4] ** 0.5) + GAP

    def sweep(self, theta, x, y):
        self.chain.theta[:5], self.chain.x[:], self.chain.data = theta, x, as_data(y)
        values, x = one_sweep(self.chain, 6)
        return values[:5], x

    def scores(self, theta, x, y):
        W, V = theta[:, 3:4], theta[:, 4:]
        w = np.column_stack([x[:, t + 1] - self.drift(theta, t, x[:, t]) for t in range(4)])
        noise = x[:, 0] / 10**0.5, w / W**0.5, (y - x[:, 1:] ** 2 / 20) / V**0.5
        coefficients = (theta[:, :3] - self.mean) / self.sd / W**0.5
        return normal_score(self.V, V), normal_score(self.W, W), coefficients, *noise


class OwnModel:
    """Poisson counts from a known start, in a model that numba cannot compile."""

    def __init__(self):
        self.chain = site_chain(PlainCounts(), 1)
        assert self.chain.program.box is None

    def draw_prior(self, rng):
        return (np.r_[1.0, PlainCounts().simulate(4, rng=rng).states],)

    def draw_data(self, x, rng):
        return rng.poisson(np.exp(x[1:])) + GAP

    def sweep(self, x, y):
        self.chain.x[:], self.chain.data = x, as_data(y)
        return one_sweep(self.chain, 1)[1:]

    def scores(self, x, y):
        law = stats.poisson(np.exp(x[:, 1:]))  # spread each count over its step of the cdf
        u = law.cdf(y) - np.random.default_rng(2).random(y.shape) * law.pmf(y)
        return (x[:, 1:] - 0.8 * x[:, :-1]) / 0.5, normal_score(stats.uniform, u)


# For each sampler: how to make its case, and the errors to plant, as (module, right, wrong).
CASES = {
    "ffbs, scalar": (
        lambda: Paths(hs.ffbs, 1),
        [(local_level, "math.sqrt(B * W)", "math.sqrt(W)")],
    ),
    "ffbs, matrices": (
        lambda: Paths(hs.ffbs, 0.7),
        [(square_root, "z[k] = old[k]", "z[k] = rng.standard_normal()")],
    ),
    "precision sampler": (
        lambda: Paths(hs.precision_sampler, 0.7),
        [(precision, 'uplo="L", trans="T"', 'uplo="L", trans="N"')],
    ),
    "level, single-site": (
        lambda: Level("single-site"),
        [(level, "if t < T:", "if t < T - 1:")],
    ),
    "level, ffbs": (
        lambda: Level("ffbs"),
        [(level, "((seen, noise),", "((len(y), noise),")],
    ),
    "level, joint": (
        lambda: Level("joint"),
        [(level, "prior[i, 0] * math.log", "(prior[i, 0] + 1) * math.log")],
    ),
    "Wishart, single-site": (
        lambda: Wishart("single-site"),
        [(matrix, "below.mT @ x[1:", "below @ x[1:")],
    ),
    "Wishart, ffbs": (
        lambda: Wishart("ffbs"),
        [
            (variances, "df - np.arange(len(scale))", "df + 0 * np.arange(len(scale))"),
            (matrix, " + surprise @ slopes", ""),
        ],
    ),
    "Wishart, joint": (
        lambda: Wishart("joint"),
        [(variances, "-self.df * z", "-(self.df + 3) * z")],
    ),
    "singular W, ffbs": (
        lambda: SmoothTrend("ffbs"),
        [(variances, "self.df + len(rows)", "self.df + len(noise)")],
    ),
    "singular W, joint": (
        lambda: SmoothTrend("joint"),
        [(matrix, "acceptance(proposed, height)", "acceptance(proposed / 2, height / 2)")],
    ),
    "growth": (
        Growth,
        [
            (growth_prior, "math.cos(1.2 * t)", "math.cos(1.2 * (t + 1))"),
            (single_site, "min(t + 1, T)", "min(t + 1, T - 1)"),
        ],
    ),
    "own model, plain NumPy": (
        OwnModel,
        [(single_site, "and seen[s] and", "and s and seen[s] and")],
    ),
}
LONG = {"Wishart, single-site", "Wishart, ffbs", "Wishart, joint", "singular W, joint"}


@pytest.mark.parametrize("name", [in_ci(name not in LONG, name) for name in CASES])
def test_a_sampler_keeps_the_joint_distribution(name):
    assert worst_score(CASES[name][0]()) < LIMIT


@pytest.mark.parametrize(
    ("name", "error"),
    [
        in_ci(name == "ffbs, scalar", name, error, id=name)
        for name in CASES
        for error in CASES[name][1]
    ],
)
def test_a_planted_error_is_found(monkeypatch, name, error):
    plant(monkeypatch, *error)
    assert worst_score(CASES[name][0]()) > LIMIT
