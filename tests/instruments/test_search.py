"""The subsample search, against brute force and a plain dynamic programme."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from sm_causal.core._errors import InputError
from sm_causal.instruments.search import Limits, _additive, _relaxed, search_fgls, search_ols
from sm_causal.instruments.search._additive import Additive
from sm_causal.instruments.search._criterion import Criterion, instrument_basis, unit
from sm_causal.instruments.search._lattice import solve_lattice
from sm_causal.instruments.search._limits import cumulate, sum_over
from sm_causal.instruments.search._single import search_single
from tests.instruments.brute_force import admissible_sets, criterion, is_admissible, small_case


def design(seed, n, q=1, slope=1.0):
    """Instruments, treatment, outcome, and the 60% of rows on which the instruments work."""
    rng = np.random.default_rng(seed)
    z, (e, v) = rng.standard_normal((n, q)), rng.standard_normal((2, n))
    truth = (np.arange(n) < 0.25 * n) | (np.arange(n) >= 0.65 * n)
    d = slope * truth * z.sum(axis=1) + e
    return z, d, 0.5 * d + 0.7 * (e + v), truth


def best_sum(gains, rules):
    """The additive optimum by a recursion over (runs, rows chosen), with no pruning."""
    prefix = cumulate(gains)
    ends = np.full((rules.n + 1, rules.runs + 1, rules.n + 1), -np.inf)
    ends[:, 0, 0] = 0
    for end in range(rules.run, rules.n + 1):
        ends[end] = ends[end - 1]
        for start in range(end - rules.run + 1):
            before = ends[max(start - rules.run, 0), :-1, : rules.n + 1 - (end - start)]
            after = ends[end, 1:, end - start :]
            np.maximum(after, before + prefix[end] - prefix[start], out=after)
    return ends[-1, rules.runs * rules.exact :, rules.least : rules.most + 1].max()


@pytest.fixture(params=["listing", "lattice"])
def solver(request, monkeypatch):
    """Small cases are normally listed; the second setting sends them through the lattice."""
    if request.param == "lattice":
        monkeypatch.setattr(_relaxed, "_LIST_POSITIONS", -1)
        monkeypatch.setattr(_additive, "_FIRST_CANDIDATES", 1)


@pytest.mark.parametrize("with_count", [False, True])
@pytest.mark.parametrize("with_share", [False, True])
@pytest.mark.parametrize("with_keep", [False, True])
def test_one_instrument_equals_brute_force(with_keep, with_share, with_count, solver):
    rng = np.random.default_rng([with_keep, with_share, with_count])
    for _ in range(100):
        z, d, limits, keep, masks = small_case(
            rng, with_keep=with_keep, with_share=with_share, with_count=with_count
        )
        found, values = search_ols(z, d, limits, keep), criterion(z, d, masks)
        assert found.exact
        assert_array_equal(found.mask, masks[values.argmax()])
        assert_allclose(found.value, values.max(), rtol=1e-9)
        start = masks[rng.integers(len(masks))]
        assert_array_equal(search_ols(z, d, limits, keep, start).mask, found.mask)


def test_ties_and_rows_without_an_instrument(solver):
    rng = np.random.default_rng(0)
    for case in range(150):
        z, d, limits, keep, masks = small_case(
            rng, with_keep=case % 2, with_share=case % 3 == 0, with_count=case % 5 < 2
        )
        z, d = np.trunc(z), np.round(d) if case % 10 else 0 * d
        z[0] = 1
        found = search_ols(z, d, limits, keep)
        assert is_admissible(found.mask, limits, keep)
        assert_allclose(found.value, criterion(z, d, masks).max(), atol=1e-9)


@pytest.mark.parametrize(
    "limits",
    [
        Limits(),
        Limits(share=0.8),
        Limits(0.3, None, 8, 0),
        Limits(share=0.35),
        Limits(n_regimes=4),
        Limits(0.1, n_regimes=6),
        Limits(share=0.5, n_regimes=3),
    ],
)
def test_the_additive_solver_equals_a_plain_recursion(limits, solver):
    rng, rules = np.random.default_rng(0), limits.rules(70)
    additive = Additive(rules)
    for drift in (-1, -0.2, 0, 0.5):
        gains = rng.standard_normal(70) + drift
        prefix = cumulate(gains)
        assert_allclose(sum_over(prefix, additive.maximise(prefix)), best_sum(gains, rules))


@pytest.mark.parametrize("limits", [Limits(), Limits(share=0.75)])
@pytest.mark.parametrize("slope", [0, 0.3])
def test_the_full_lattice_finds_nothing_better_at_a_realistic_size(limits, slope):
    z, d, _, _ = design(3, 300, slope=slope)
    found, rules = search_ols(z, d, limits), limits.rules(300)
    cross, square = cumulate(z[:, 0] * d), cumulate(z[:, 0] ** 2)
    own = np.linalg.lstsq(z[found.mask], d[found.mask], rcond=None)[0][0]
    reached = []
    for theta in own * np.array([1, 0.6, 0.8, 0.9, 1.1, 1.25, 1.6, -0.5, -1]):
        gains = 2 * theta * cross - theta**2 * square
        _, edges = solve_lattice(gains, rules, [np.arange(301)] * 10)
        reached.append(sum_over(cross, edges) ** 2 / sum_over(square, edges))
    assert_allclose(max(reached), found.value)


def test_several_instruments_give_an_admissible_set_and_its_criterion():
    rng = np.random.default_rng(0)
    for case in range(80):
        z, d, limits, keep, masks = small_case(
            rng, instruments=3, with_keep=case % 2, with_share=case % 4 > 1, with_count=case >= 40
        )
        found = search_ols(z, d, limits, keep)
        assert is_admissible(found.mask, limits, keep)
        assert found.exact == (len(masks) == 1)
        assert_allclose(found.value, criterion(z, d, found.mask)[0], rtol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0, 0.5]))
def test_linear_changes_of_the_data_do_not_matter(seed, q, slope):
    z, d, y, _ = design(seed, 60 if seed % 4 == 0 else 120, q, slope)
    rng = np.random.default_rng(seed + 1)
    other = z @ (rng.standard_normal((q, q)) * 10.0 ** rng.integers(-9, 10, q))
    first, second = search_ols(z, d, Limits()), search_ols(other, -1e6 * d, Limits())
    assert_array_equal(first.mask, second.mask)
    assert_allclose(1e12 * first.value, second.value)
    assert_array_equal(
        search_fgls(z, d, y, Limits()).mask, search_fgls(other, 1e6 * d, d - y, Limits()).mask
    )


def test_reversing_time_reverses_the_subsample():
    z, d, _, _ = design(0, 800, slope=0)
    assert_array_equal(
        search_ols(z, d, Limits()).mask, search_ols(z[::-1], d[::-1], Limits()).mask[::-1]
    )


@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.parametrize("n", [400, 20_011])
def test_strong_instruments_reveal_the_subsample(n, q):
    z, d, y, truth = design(0, n, q, slope=2)
    for found in (search_ols(z, d, Limits()), search_fgls(z, d, y, Limits())):
        assert (found.mask != truth).sum() <= 10
    assert search_ols(z, d, Limits()).exact == (q == 1 and n == 400)


@pytest.mark.parametrize("limits", [Limits(), Limits(share=0.777), Limits(n_regimes=4)])
@pytest.mark.parametrize("slope", [0, 0.2])
def test_the_long_search_is_close_to_the_exact_one(limits, slope):
    z, d, _, _ = design(0, 4001, slope=slope)
    sums = Criterion.of(instrument_basis(z), unit(d, "d"), np.ones(4001, dtype=bool))
    best = sums.fit(search_single(sums, limits.rules(4001))[:, None])[0][0] * (d @ d)
    assert 0.98 < search_ols(z, d, limits).value / best < 1 + 1e-8


@given(
    st.integers(2001, 30_000),
    st.floats(0.01, 1),
    st.booleans(),
    st.integers(1, 8),
    st.floats(0, 1),
    st.sampled_from([0, 0.1, 0.5]),
)
def test_the_long_search_respects_any_limits(n, share, fixed, regimes, length, kept):
    z, d, _, _ = design(n, n, slope=0)
    keep = np.random.default_rng(0).random(n) < kept * share
    limits = Limits(share, share if fixed else None, regimes, 0.4 * length * share)
    assert is_admissible(search_ols(z, d, limits, keep).mask, limits, keep)


@given(
    st.sampled_from([150, 777, 2001, 20_011]),
    st.integers(1, 12),
    st.sampled_from([0.02, 0.5, 0.99, 1]),
    st.sampled_from([0, 0.5, 1]),
    st.booleans(),
    st.integers(1, 2),
)
def test_every_search_finds_the_number_of_regimes_however_tight(n, count, length, size, fixed, q):
    z, d, y, _ = design(n, n, q, slope=0.2)
    run = max(int(length * (n // (2 * count - 1))), 1)
    share = (count * run + int(size * (n - (2 * count - 1) * run))) / n
    limits = Limits(share, share if fixed else None, 1, run / n, count)
    assert is_admissible(search_fgls(z, d, y, limits).mask, limits)


def test_the_best_number_of_regimes_gives_the_free_search():
    z, d, _, _ = design(1, 300, slope=0.2)
    each = [search_ols(z, d, Limits(n_regimes=count)) for count in range(1, 6)]
    assert_array_equal(
        max(each, key=lambda found: found.value).mask, search_ols(z, d, Limits()).mask
    )


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize("q", [1, 2])
def test_fgls_is_a_fixed_point_of_the_literal_alternation(q, count):
    z, d, y, _ = design(4, 14, q, slope=0.7)
    limits = Limits(0.5, max_regimes=3, min_regime=0.1, n_regimes=count)

    def residuals(parameters, mask):
        fitted = mask * (z @ parameters[1:])
        # The effect is tan(angle), so that the optimiser can pass through infinity.
        angle = parameters[0]
        return np.column_stack([y - np.sin(angle) * fitted, d - np.cos(angle) * fitted])

    def log_determinant(parameters, mask):
        r = residuals(parameters, mask)
        return np.linalg.slogdet(r.T @ r)[1]

    def fit(mask):
        return minimize(log_determinant, np.full(q + 1, 0.5), args=(mask,), tol=1e-9)

    found = search_fgls(z, d, y, limits)
    best = fit(found.mask)
    assert_allclose(found.value, 14 * (log_determinant(best.x, 0) - best.fun), rtol=1e-6)
    assert best.fun <= fit(search_ols(z, d, limits).mask).fun + 1e-9
    weight = np.linalg.inv(residuals(best.x, found.mask).T @ residuals(best.x, found.mask))
    inside, outside = (((r @ weight) * r).sum(axis=1) for r in map(residuals, [best.x] * 2, (1, 0)))
    masks = admissible_sets(14, limits)
    assert_array_equal(found.mask, masks[(masks @ (inside - outside)).argmin()])


def test_fgls_with_an_outcome_that_adds_nothing():
    z, d, _, _ = design(0, 200)
    for y in (2 * d, 0 * d):
        assert_array_equal(search_fgls(z, d, y, Limits()).mask, search_ols(z, d, Limits()).mask)


@pytest.mark.parametrize(
    ("share", "n", "rows"), [(0.07, 100, 7), (0.55, 100, 55), (0.6, 205, 123), (0.8, 836, 669)]
)
def test_shares_round_up_to_whole_rows(share, n, rows):
    z, d, _, _ = design(0, n)
    assert search_ols(z, d, Limits(share=share)).mask.sum() == rows


@pytest.mark.parametrize(
    "options",
    [
        {"min_share": 0},
        {"min_share": 60},
        {"min_share": None},
        {"share": np.nan},
        {"share": True},
        {"max_regimes": 0},
        {"max_regimes": 2.5},
        {"n_regimes": 0},
        {"n_regimes": 1.5},
        {"min_regime": 10},
        {"min_regime": "0.1"},
    ],
)
def test_bad_limits_are_named(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}"):
        Limits(**options)


@given(st.integers(1, 10), st.booleans(), st.integers(0, 10), st.lists(st.booleans(), min_size=10))
def test_limits_are_refused_exactly_when_nothing_satisfies_them(tenths, fixed, length, flags):
    limits = Limits(tenths / 10, tenths / 10 if fixed else None, 2, length / 10)
    keep = np.array(flags[:10])
    if len(admissible_sets(10, limits, keep)):
        assert is_admissible(search_ols(*design(0, 10)[:2], limits, keep).mask, limits, keep)
    else:
        with pytest.raises(InputError, match="No subsample satisfies"):
            limits.check(10, keep)


@pytest.mark.parametrize("kept", [0, 3])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_number_of_regimes_is_refused_exactly_when_nothing_has_it(fixed, kept):
    keep = np.arange(10) % 3 < (np.arange(10) < 3 * kept)
    for tenths, length, count in product(range(1, 11), range(5), range(1, 7)):
        limits = Limits(tenths / 10, tenths / 10 if fixed else None, 2, length / 10, count)
        if len(admissible_sets(10, limits, keep)):
            assert is_admissible(search_ols(*design(0, 10)[:2], limits, keep).mask, limits, keep)
        else:
            with pytest.raises(InputError, match="No subsample satisfies"):
                limits.check(10, keep)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (Limits(0.9, n_regimes=4), "15 rows for its gaps.*n_regimes to 3.*lower min_share"),
        (Limits(share=0.1, n_regimes=3), "15 rows, and share=0.1 leaves 10.*raise share"),
        (Limits(0.1, n_regimes=11), "105 rows with its gaps, of 100.*n_regimes to 10"),
        (Limits(0.1, min_regime=0, n_regimes=51), "at most 50 regimes"),
    ],
)
def test_a_refused_number_of_regimes_names_what_is_in_its_way(limits, message):
    with pytest.raises(InputError, match=message):
        limits.check(100)


def test_other_refusals():
    z, d, _, _ = design(0, 500)
    with pytest.raises(InputError, match="at most 50 regimes"):
        Limits(max_regimes=1000, min_regime=0).check(500)
    with pytest.raises(InputError, match="one True or False"):
        Limits().check(500, np.arange(500))
    with pytest.raises(InputError, match="collinear"):
        search_ols(np.hstack([z, 2 * z]), d, Limits())
    with pytest.raises(InputError, match="treatment holds missing"):
        search_ols(z, d * np.nan, Limits())
