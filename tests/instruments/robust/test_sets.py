"""Robust tests and sets against ivmodels, Stata and each other."""

from unittest.mock import Mock

import numpy as np
import pytest
from ivmodels import tests as peer
from ivmodels.confidence_set import ConfidenceSet
from joblib import parallel_config
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.instruments.robust import _tester

PEERS = {
    "ar": (peer.anderson_rubin_test, peer.inverse_anderson_rubin_test),
    "lm": (peer.lagrange_multiplier_test, peer.inverse_lagrange_multiplier_test),
    "clr": (peer.conditional_likelihood_ratio_test, peer.inverse_conditional_likelihood_ratio_test),
}


def design(count, strength, rows=200, **options):
    data, truth = smc.datasets.simulate_iv(rows, strength=strength, n_instruments=count + 1)
    z = data.iloc[:, 3:]
    model = smc.SubsampleIV.from_formula(f"y ~ z1 + [d ~ {' + '.join(z)}]", data, **options)
    kept = data[truth.subsample]
    arrays = {"Z": kept[list(z)], "X": kept[["d"]], "y": kept["y"], "C": kept[["z1"]]}
    return model, truth.subsample, {name: x.to_numpy() for name, x in arrays.items()}


@pytest.mark.parametrize("test", PEERS)
@pytest.mark.parametrize(("count", "strength"), [(1, 4), (2, 1), (4, 2), (4, 16)])
def test_nonrobust_pvalues_equal_ivmodels(test, count, strength):
    model, kept, arrays = design(count, strength)
    fit = model.fit(kept, cov_type="nonrobust")
    for beta0 in (-3, 0, 0.1, 0.5, 40):
        expected = PEERS[test][0](**arrays, beta=np.array([beta0]))[1]
        assert getattr(fit, f"test_{test}")(beta0).pvalue == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("test", PEERS)
@pytest.mark.parametrize(("count", "strength"), [(1, 0.5), (1, 8), (4, 8)])
def test_nonrobust_sets_equal_ivmodels(test, count, strength, monkeypatch):
    model, kept, arrays = design(count, strength)
    with monkeypatch.context() as patch:
        # ivmodels needs real eigenvalues of its symmetric matrices; NumPy 2.5's eig gives complex.
        patch.setattr(np.linalg, "eig", np.linalg.eigh)
        expected = PEERS[test][1](**arrays, alpha=0.1)
    if not hasattr(expected, "boundaries"):
        expected = ConfidenceSet.from_quadric(expected)
    found = model.fit(kept, cov_type="nonrobust").conf_set(0.1, test=test)
    # ivmodels' inversion can miss a narrow second piece of the LM set, which its own test accepts.
    middles = {piece: np.mean(piece) for piece in found.intervals if np.isfinite(piece).all()}
    missed = [p for p, x in middles.items() if not any(a < x < b for a, b in expected.boundaries)]
    for piece in missed:
        assert test == "lm"
        assert_allclose(
            [PEERS[test][0](**arrays, beta=np.array([x]))[1] for x in piece], 0.1, rtol=1e-5
        )
    shared = [piece for piece in found.intervals if piece not in missed]
    assert_allclose(shared, sorted(expected.boundaries), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("residuals", "expected"),
    [("null", (-0.009631, 0.126706)), ("reduced-form", (-0.008994, 0.124916))],
)
def test_clr_sets_equal_those_of_statas_weakiv(real_data, residuals, expected):
    formula = "lwage ~ exper + expersq + [educ ~ fatheduc + motheduc]"
    fit = smc.SubsampleIV.from_formula(formula, real_data("mroz.csv")).fit("full", cov_type="HC0")
    assert_allclose(fit.conf_set(residuals=residuals).intervals, [expected], atol=5e-7)


def test_after_a_search_the_test_is_that_on_rows_found_under_the_null():
    model, _, _ = design(1, 8)
    test = model.fit().test_ar(0.2)
    assert not test.subsample.equals(model.fit().subsample)
    assert_allclose([*test], [*model.fit(test.subsample).test_ar(0.2)])


def disagreements(fit, found, test="clr"):
    """The values, spread over the whole line, at which the intervals and the test differ."""
    ends = np.ravel(found.intervals)
    ends = ends[np.isfinite(ends)]
    values = np.r_[np.tan(np.linspace(-1.56, 1.56, 61)), ends * (1 - 1e-5), ends * (1 + 1e-5)]
    accepted = [getattr(fit, f"test_{test}")(value).pvalue > found.alpha for value in values]
    assert [value in found for value in values[::8]] == accepted[::8]
    return [
        v for v, ok in zip(values, accepted) if ok != any(a <= v <= b for a, b in found.intervals)
    ]


def shaped(kind, factor=1):
    data, _ = smc.datasets.simulate_iv(300, strength=16, n_instruments=2)
    noise = np.random.default_rng(1).normal(size=300)
    unrelated = noise - data[["y", "d"]] @ np.linalg.lstsq(data[["y", "d"]], noise, rcond=None)[0]
    formula = {
        "bounded": "y ~ [d ~ z1 + z2]",
        "whole line": "y ~ [d ~ unrelated]",
        "split": "I(y + unrelated) ~ [d ~ unrelated]",
        "empty": "I(y + z1 - z2) ~ [d ~ z1 + z2]",
    }[kind]
    outcome, rest = formula.split(" ~ ", 1)
    model = smc.SubsampleIV.from_formula(
        f"I({factor} * ({outcome})) ~ {rest}", data.assign(unrelated=unrelated)
    )
    return model.fit("full")


@pytest.mark.parametrize(
    ("kind", "pieces", "bounded"),
    [("bounded", 1, True), ("whole line", 1, False), ("split", 2, False), ("empty", 0, True)],
)
def test_every_shape_of_set_holds_exactly_the_accepted_values(kind, pieces, bounded):
    fit = shaped(kind)
    found = fit.conf_set(test="ar")
    assert (len(found.intervals), found.is_bounded, found.is_empty) == (pieces, bounded, not pieces)
    assert disagreements(fit, found, "ar") == []
    assert len(found.plot().axes[0].patches) == pieces


@pytest.mark.parametrize("test", ["lm", "clr"])
def test_robust_sets_with_several_instruments(test):
    fit = shaped("bounded")
    assert disagreements(fit, fit.conf_set(0.1, test=test), test) == []


@pytest.mark.parametrize("strength", [4, 16])
def test_sets_after_a_search(strength):
    fit = design(1, strength, rows=120)[0].fit()
    assert disagreements(fit, fit.conf_set()) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_set_after_a_search_needs_few_searches_for_all_its_pieces(seed, monkeypatch):
    data, _ = smc.datasets.simulate_iv(120, strength=4, seed=seed)
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
    monkeypatch.setattr(_tester, "search_ols", search := Mock(wraps=_tester.search_ols))
    found = fit.conf_set(0.2)
    assert search.call_count < 100
    values = 0.7 + np.tan(np.linspace(-1.56, 1.56, 150))
    assert [x in found for x in values] == [
        any(a <= x <= b for a, b in found.intervals) for x in values
    ]


@pytest.mark.parametrize("residuals", ["null", "reduced-form"])
@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "EWC"}, {"cov_kwds": {"maxlags": 20, "floor": True}}, {"cov_type": "HC1"}],
)
def test_a_closed_form_set_ends_where_the_pvalue_is_alpha(options, residuals):
    fit = design(1, 16)[0].fit("full", **options)
    [ends] = fit.conf_set(0.1, residuals=residuals).intervals
    assert_allclose([fit.test_ar(end, residuals=residuals).pvalue for end in ends], 0.1, rtol=1e-9)


@pytest.mark.parametrize("kind", ["bounded", "split"])
def test_a_scaled_set_is_that_of_the_scaled_outcome(kind):
    found, expected = shaped(kind).conf_set().scale(2).scale(-50), shaped(kind, -100).conf_set()
    assert_allclose(found.intervals, expected.intervals)
    values = 100 * np.tan(np.linspace(-1.56, 1.56, 41))
    assert [x in found for x in values] == [x in expected for x in values]
    curves = [s.plot().axes[0].lines[0].get_xydata() for s in (found, expected)]
    assert_allclose(np.interp(curves[0][:, 0], *curves[1].T), curves[0][:, 1], atol=0.02)
    with pytest.raises(smc.InputError, match="zero"):
        found.scale(0)


def test_a_set_from_known_intervals():
    found = smc.ConfidenceSet._known([(1.0, 1.0)], 0.05, "CLR", "d").scale(0.25)
    assert (0.25 in found, 1 in found, found.is_bounded) == (True, False, True)
    assert len(found.plot().axes[0].patches) == 1


def test_bad_workers_are_refused_where_no_scan_is_needed():
    with pytest.raises(smc.InputError, match="n_jobs"):
        design(1, 8)[0].fit("full").conf_set(n_jobs=0)


def test_irrelevant_instruments_rarely_rule_out_an_infinite_effect_after_a_search():
    rejections = 0
    for seed in range(40):
        data, _ = smc.datasets.simulate_iv(100, strength=0, seed=seed)
        rejections += (
            smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit().test_ar(1e9).pvalue < 0.05
        )
    assert rejections <= 6


def test_a_very_narrow_set_is_found():
    data, _ = smc.datasets.simulate_iv(strength=1e6, beta=3)
    fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full", cov_type="HC0")
    assert_allclose(
        np.array(fit.conf_set().intervals[0]) - 3,
        fit.conf_int().loc["d"] - 3,
        atol=fit.bse["d"] / 2,
    )


def test_the_set_is_kept_and_does_not_depend_on_the_workers(monkeypatch):
    model = design(1, 16, rows=60, max_regimes=2)[0]
    fit = model.fit()
    text, serial = fit.summary().as_text(), fit.conf_set().intervals
    with parallel_config("threading"):
        assert model.fit().conf_set(n_jobs=2).intervals == serial
    monkeypatch.delattr("sm_causal.instruments.robust._tester.search_ols")
    serial.clear()
    assert fit.summary().as_text() == text
