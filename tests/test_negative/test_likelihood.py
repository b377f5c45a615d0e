"""The conditional and ordinary likelihoods, against slower ways of finding the same numbers."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp, softmax

from velib.models.conditional import Conditional
from velib.models.logistic import Logistic
from velib.models.newton import INFINITE, NO_EVENTS, NOT_IDENTIFIED, maximise


def log_choose(n, k):
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def one_stratum(design, tests, cases):
    return Conditional(np.array(design, float), np.array(tests), np.array(cases), np.zeros(len(tests), int))


def by_convolution(design, tests, cases, beta):
    """The log-likelihood and the mean and covariance of the cases' sum, adding one row at a time in log space."""
    wanted, size = cases.sum(), len(beta)
    log_mass, mean, cov = np.zeros(1), np.zeros((1, size)), np.zeros((1, size, size))
    for x, n in zip(design, tests, strict=True):
        grown = []
        for total in range(min(len(log_mass) - 1 + n, wanted) + 1):
            k = np.arange(max(0, total - len(log_mass) + 1), min(n, total) + 1)
            terms = log_mass[total - k] + log_choose(n, k) + k * (x @ beta)
            share, sums = softmax(terms), mean[total - k] + np.outer(k, x)
            apart = sums - share @ sums
            spread = np.tensordot(share, cov[total - k], 1) + apart.T * share @ apart
            grown.append((np.logaddexp.reduce(terms), share @ sums, spread))
        log_mass, mean, cov = map(np.array, zip(*grown, strict=True))
    observed = cases @ design
    return observed @ beta - log_mass[wanted], observed - mean[wanted], cov[wanted]


def test_pairs_give_the_ratio_of_discordant_pairs():
    # 3 pairs with only the case exposed, 12 with only the control, and 5 with both.
    exposed = np.array([1, 0] * 3 + [0, 1] * 12 + [1, 1] * 5, float)
    likelihood = Conditional(exposed[:, None], np.ones(40, int), np.tile([1, 0], 20), np.arange(40) // 2)
    value, se, _ = maximise(likelihood, 1).coefficient(0)
    assert (value, se) == pytest.approx((np.log(3 / 12), np.sqrt(1 / 3 + 1 / 12)), abs=1e-9)


@pytest.mark.parametrize("size", range(2, 11))
def test_small_strata_match_a_list_of_every_choice_of_cases(size):
    rng = np.random.default_rng(size)
    for positive in range(1, size):
        design, beta = rng.normal(size=(size, 3)), rng.normal(size=3) * rng.choice([0, 1, 8])
        sums = np.array([design[list(chosen)].sum(axis=0) for chosen in combinations(range(size), positive)])
        share = softmax(sums @ beta)
        found = one_stratum(design, [1] * size, [1] * positive + [0] * (size - positive))(beta)
        assert found.loglik == pytest.approx(sums[0] @ beta - logsumexp(sums @ beta), abs=1e-11)
        assert found.score == pytest.approx(sums[0] - share @ sums, abs=1e-11)
        assert found.information == pytest.approx(np.cov(sums.T, aweights=share, ddof=0), abs=1e-11)


@pytest.mark.parametrize(
    ("rows", "most", "share"),
    [(30, 2, 0.5), (20, 8, 0.5), (12, 40, 0.3), (6, 200, 0.5), (8, 20_000, 0.0003), (5, 150, 0.99), (3, 900, 0.2)],
)
@pytest.mark.parametrize("strength", [0.0, 0.7, 15.0])
def test_larger_strata_match_a_convolution(rows, most, share, strength):
    rng = np.random.default_rng(rows)
    design = rng.normal(size=(rows, 3)) * (rng.random((rows, 3)) < 0.7)
    tests, beta = rng.integers(1, most + 1, rows), rng.normal(size=3) * strength
    cases = rng.binomial(tests, share)
    loglik, score, information = by_convolution(design, tests, cases, beta)
    found = one_stratum(design, tests, cases)(beta)
    assert found.loglik == pytest.approx(loglik, abs=1e-8)
    assert found.score == pytest.approx(score, abs=1e-8)
    assert found.information == pytest.approx(information, abs=1e-8)


@pytest.mark.parametrize("size", [40, 150, 1_200, 100_000, 3_000_000])
@pytest.mark.parametrize("positive", [(0.1, 0.25), (0.0001, 0.0004), (0.9999, 0.9)])
def test_a_binary_exposure_gives_the_noncentral_hypergeometric_solution(size, positive):
    tests = np.array([size * 3 // 5, size * 2 // 5])
    cases = np.clip((tests * positive).astype(int), 1, tests - 1)
    k = np.arange(max(0, cases.sum() - tests[1], cases[0] - 9000), min(tests[0], cases.sum(), cases[0] + 9000) + 1)
    log_ways, apart = log_choose(tests[0], k) + log_choose(tests[1], cases.sum() - k), k - cases[0]
    root = brentq(lambda beta: softmax(log_ways + beta * apart) @ apart, -20, 20, xtol=1e-13)
    variance = softmax(log_ways + root * apart) @ apart**2
    value, se, _ = maximise(one_stratum([[1], [0]], tests, cases), 1).coefficient(0)
    assert (value, se) == pytest.approx((root, variance**-0.5), abs=1e-8)


def test_counts_equal_repeated_rows_in_any_order():
    rng = np.random.default_rng(1)
    design, tests, stratum = rng.normal(size=(60, 2)), rng.integers(1, 90, 60), rng.integers(0, 9, 60) * 10**12
    cases, beta = rng.binomial(tests, 0.3), np.array([0.4, -1.0])
    row = np.repeat(np.arange(60), tests)
    is_case = (np.arange(len(row)) - (np.cumsum(tests) - tests)[row] < cases[row]).astype(int)
    order = rng.permutation(len(row))
    single = design[row][order], np.ones(len(row), int), is_case[order]
    for grouped, repeated in [
        (Conditional(design, tests, cases, stratum), Conditional(*single, stratum[row][order])),
        (Logistic(design, tests, cases), Logistic(*single)),
    ]:
        for mine, theirs in zip(grouped(beta)[:3], repeated(beta)[:3], strict=True):
            assert mine == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize("scale", [1, 1000, 1_000_000])
def test_what_cannot_be_estimated_is_named_and_leaves_the_rest_alone(scale):
    # Beside the exposure: a level without cases, a level of cases alone, and a constant.
    design = [[0, 0, 0, 1], [1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]]
    tests, cases = np.array([30, 40, 9, 5]) * scale, np.array([12, 6, 0, 5]) * scale
    fit = maximise(one_stratum(design, tests, cases), 4, absent=np.array([False, True, False, False]))
    alone = maximise(one_stratum([[0], [1]], tests[:2], cases[:2]), 1)
    assert fit.coefficient(0)[:2] == pytest.approx(alone.coefficient(0)[:2], abs=1e-7)
    assert [fit.coefficient(column).problem for column in (1, 2, 3)] == [NO_EVENTS, INFINITE, NOT_IDENTIFIED]


def test_a_stratum_whose_only_controls_are_ruled_out_adds_nothing():
    found = one_stratum([[0, 0], [1, 0], [0, 1]], [3, 400, 7], [3, 400, 0])(np.array([0.5, -1e6]))
    assert [found.loglik, *found.score, *found.information.ravel()] == pytest.approx([0] * 7, abs=1e-11)


def test_ordinary_logistic_gives_the_cross_product_ratio():
    likelihood = Logistic(np.array([[1.0, 1], [0, 1]]), np.array([50, 60]), np.array([10, 30]))
    value, se, _ = maximise(likelihood, 2).coefficient(0)
    assert (value, se) == pytest.approx((np.log(10 / 40), np.sqrt(1 / 10 + 1 / 40 + 2 / 30)), abs=1e-9)
