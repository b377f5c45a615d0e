import numpy as np
from scipy import sparse

from velib.models.newton import Z95
from velib.models.poisson import fit_poisson, indicators


def test_only_the_robust_variances_cover_the_truth_under_overdispersion():
    rng, exposed = np.random.default_rng(3), np.arange(200) % 2
    design, time = indicators(exposed - 1, 1), np.full(200, 1e4)
    covered = dict.fromkeys(["model", "quasi", "robust"], 0)
    for _ in range(100):
        events = rng.poisson(40 * 0.5**exposed * rng.gamma(5, 1 / 5, 200))
        for variance in covered:
            value, se, _ = fit_poisson(design, events, time, variance).fit.coefficient(0)
            covered[variance] += abs(value - np.log(0.5)) < Z95 * se
    assert covered["model"] < 75
    assert min(covered["quasi"], covered["robust"]) >= 89


def test_many_levels_give_the_closed_form():
    """With the same split of time in every level, the ratio is that of the totals."""
    rng, level, exposed = np.random.default_rng(4), np.arange(600) // 2, np.arange(600) % 2
    events = rng.poisson(rng.gamma(1, 8, 300)[level] * 0.3**exposed) + (np.arange(600) == 0)
    design = sparse.hstack([indicators(exposed - 1, 1), indicators(level - 1, 299)])
    fitted, (others, own) = fit_poisson(design, events, np.full(600, 50)), np.bincount(exposed, events)
    assert fitted.fit.absent.any()
    np.testing.assert_allclose(fitted.fit.coefficient(0)[:2], [np.log(own / others), (1 / own + 1 / others) ** 0.5])
