import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from velib.models import fellegi_sunter as fs

M = np.array([0, 0.8, 0.1, 0.1])
U = np.array([0, 0.01, 0.04, 0.95])


def patterns(levels, pairs, label=fs.UNKNOWN):
    levels, count = np.array(levels), len(pairs)
    return fs.Patterns(levels, np.array(pairs, float), np.zeros(count, int), np.broadcast_to(label, count))


def chance(levels, shares):
    return shares[np.arange(levels.shape[1]), levels].prod(axis=1)


def flat_prior(fields, u=U, u_pairs=0):
    return fs.Prior(np.tile(M, (fields, 1)), np.broadcast_to(u, (fields, 4)), 1e-4, np.ones(1), 0, u_pairs, 0)


def test_odds_by_hand():
    family = fs.Lookalike("family", np.array([0, 1.0]), np.zeros(2, bool), 1)
    model = fs.Model(np.tile(M, (2, 1)), np.tile(U, (2, 1)), np.array([0.001]), (family,), np.array([0.002]))
    odds = 2 ** model.log2_odds(np.array([[80.0, 80], [1, 80]]), np.array([[1, 1], [0, 1]]), np.array([0.001]))
    assert odds == pytest.approx([6.4 / (0.999 + 0.16), 0.08 / (0.999 + 0.16)])


def test_labelled_pairs_give_their_own_shares():
    seen = patterns([[1, 1], [1, 3], [2, 0], [1, 1]], [6, 2, 2, 50], [fs.SAME] * 3 + [fs.DIFFERENT])
    model = fs.fit(seen, patterns([[3, 3]], [100]), np.array([1000.0]), flat_prior(2, u_pairs=1))
    assert model.m == pytest.approx(np.array([[0, 0.8, 0.2, 0], [0, 0.75, 0, 0.25]]), abs=1e-6)
    assert model.match_rates == pytest.approx([0.01])


def test_em_reaches_the_maximum_that_r_finds():
    r = json.loads((Path(__file__).parents[1] / "r" / "fellegi_sunter.json").read_text())
    seen, u = patterns(r["patterns"], r["pairs"]), np.pad(r["u"], ((0, 0), (1, 0)))
    model = fs.fit(seen, seen, seen.pairs.sum(keepdims=True), flat_prior(4, u, u_pairs=1e15))
    assert model.converged
    assert model.m[:, 1:] == pytest.approx(np.array(r["m"]), abs=5e-4)
    assert model.match_rates == pytest.approx(r["rate"], rel=1e-3)


@pytest.fixture(scope="module")
def mixture():
    """Ten million pairs: 2,000 matches, and 6,000 relatives who share the last three fields."""
    levels = np.array(list(product((1, 2, 3), repeat=5)))
    m, u = np.tile([0, 0.9, 0.06, 0.04], (5, 1)), np.tile(U, (5, 1))
    shares = 2e-4 * chance(levels, m) + 6e-4 * chance(levels, np.vstack([u[:2], m[2:]])) + 0.9992 * chance(levels, u)
    return levels, np.random.default_rng(1).multinomial(10**7, shares / shares.sum()), m


def fitted(levels, pairs, made, lookalikes):
    return fs.fit(
        patterns(levels[made], pairs[made]), patterns(levels, pairs), np.array([1e7]), flat_prior(5), lookalikes
    )


RELATIVES = (fs.Lookalike("relatives", np.array([0, 0, 0.5, 0.5, 0.5]), np.arange(5) > 1, 1),)


def test_the_truth_is_recovered_from_blocked_pairs_if_relatives_have_a_class(mixture):
    levels, pairs, m = mixture
    blocked = (levels == 1).any(axis=1)
    model = fitted(levels, pairs, blocked, RELATIVES)
    assert model.m == pytest.approx(m, abs=0.025)
    assert model.match_rates == pytest.approx([2e-4], rel=0.08)
    assert model.lookalike_rates == pytest.approx([6e-4], rel=0.08)
    assert fitted(levels, pairs, blocked, ()).match_rates[0] > 6e-4


def test_a_count_equals_repeated_rows(mixture):
    levels, pairs, _ = mixture
    whole = fitted(levels, pairs, slice(None), RELATIVES)
    halves = fitted(np.vstack([levels, levels]), np.tile(pairs / 2, 2), slice(None), RELATIVES)
    assert halves.m == pytest.approx(whole.m)
