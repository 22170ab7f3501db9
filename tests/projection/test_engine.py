"""Fixed effects, analytic weights and blocks, against dense least squares and statsmodels."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.core._limits import MAX_CELLS
from sm_causal.projection import _absorb, _design
from sm_causal.projection._absorb import Effects, without_singletons

model = smc.IVImpulseResponse.from_formula
UNITS = {"groups": "unit", "time": "t"}
SETS = st.lists(st.integers(1, 25), min_size=1, max_size=4)

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")


def panel(units=15, periods=24):
    rng = np.random.default_rng(3)
    unit, t = np.divmod(np.arange(units * periods), periods)
    x, z, e, u = rng.normal(size=(4, len(t)))
    d = z + e + rng.normal(size=units)[unit]
    columns = {"y": d + x + e + u, "d": d, "z": z, "x": x, "pop": rng.lognormal(size=len(t))}
    return pd.DataFrame({"unit": unit, "t": t, **columns})


def dummies_of(sets):
    return np.hstack([np.eye(codes.max() + 1)[codes] for codes in sets])


@given(st.integers(0, 10_000), SETS, st.booleans())
def test_absorbing_equals_least_squares_on_dummies(seed, sizes, weighted):
    rng = np.random.default_rng(seed)
    sets, values = [rng.integers(0, size, 40) for size in sizes], rng.normal(size=(40, 2))
    root = rng.lognormal(size=40) if weighted else None
    dummies = dummies_of(sets) * (root[:, None] if weighted else 1)
    coef, _, rank, _ = np.linalg.lstsq(dummies, values, rcond=1e-9)
    effects, found = Effects(sets, root), values.copy()
    effects.remove(found)
    assert_allclose(found, values - dummies @ coef, atol=1e-9)
    assert effects.rank == rank


@given(st.integers(0, 10_000), SETS)
def test_the_count_of_many_effects_is_never_below_their_rank(seed, sizes):
    sets = [np.random.default_rng([seed, j]).integers(0, n, 40) for j, n in enumerate(sizes)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_absorb, "_MOST_FACTORISED", 0)
        count, rank = Effects(sets).rank, np.linalg.matrix_rank(dummies_of(sets))
    assert count == rank if len(sets) < 3 else count >= rank


def test_effects_that_are_connected_only_as_a_chain_are_removed_whole():
    rng, link = np.random.default_rng(0), np.arange(24_000) // 2
    sets = [link // 2, (link + 1) // 2]
    # Each pair of rows has a cell of its own, so what is left is the gap from the pair's mean.
    noise = rng.normal(size=(12_000, 1)) * [1, -1]
    values = noise.reshape(-1, 1) + sum(rng.normal(size=(6001, 1))[codes] for codes in sets)
    effects = Effects(sets)
    effects.remove(values)
    assert_allclose(values[:, 0], noise.ravel(), atol=1e-8)
    assert effects.rank == 12_000


@given(st.integers(0, 10_000), SETS)
def test_singletons_go_until_none_is_left(seed, sizes):
    rng = np.random.default_rng(seed)
    sets, rows = [rng.integers(0, size, 40) for size in sizes], rng.random(40) < 0.9
    frame = pd.DataFrame(np.column_stack(sets))[rows]
    for _ in range(40):
        for column in frame:
            frame = frame[frame.duplicated(column, keep=False)]
    assert np.flatnonzero(without_singletons(rows, sets)).tolist() == frame.index.tolist()


def test_more_than_5000_effects_in_each_of_two_sets_keep_their_degrees_of_freedom():
    data = panel(6000, 3).assign(cell=lambda x: x["unit"] // 3 * 3 + x["t"])
    fit = model("y ~ [d]", data, horizons=[0], absorb="unit + cell", **UNITS).fit(
        cov_type="nonrobust"
    )
    # Each three units by three dates are a balanced table, which its margins demean exactly.
    y, d = (data[name].to_numpy().reshape(-1, 3, 3) for name in "yd")
    y, d = (v - v.mean(axis=1, keepdims=True) for v in (y, d))
    y, d = ((v - v.mean(axis=2, keepdims=True)).ravel() for v in (y, d))
    slope = y @ d / (d @ d)
    variance = np.sum((y - slope * d) ** 2) / (2000 * 4 - 1) / (d @ d)
    assert_allclose([fit.params.iloc[0], fit.bse.iloc[0] ** 2], [slope, variance], rtol=1e-9)


@pytest.mark.parametrize(("absorb", "dummies"), [(None, ""), ("unit + t", "+ C(unit) + C(t)")])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_weights_are_those_of_wls(absorb, dummies, cov_type):
    data = panel().assign(x=lambda frame: frame["x"] + 1e5)
    fit = model("y ~ x + [d]", data, horizons=[2], weights="pop", absorb=absorb, **UNITS)
    fit = fit.fit(cov_type=cov_type)
    frame = data.assign(y=data.groupby("unit")["y"].shift(-2), x=data["x"] - 1e5).dropna()
    wls = smf.wls(f"y ~ x + d {dummies}", frame, weights=frame["pop"]).fit(cov_type=cov_type)
    found = [fit.params.iloc[0], fit.bse.iloc[0], fit.nobs]
    assert_allclose(found, [wls.params["d"], wls.bse["d"], wls.nobs], rtol=1e-8)
    assert ("Weights", "pop") in fit._all_facts()


@given(st.sampled_from([1e-12, 1.0, 1e15]))
def test_the_units_of_the_weights_change_nothing(size):
    data, options = panel(), {"horizons": 1, "absorb": "unit", **UNITS}
    fits = [
        model("y ~ x + [d ~ z]", data, weights=weights, **options).fit().robust_band()
        for weights in ("pop", size * data["pop"])
    ]
    assert_allclose(*(fit[["coef", "std_err", "lower", "fvalue"]] for fit in fits), rtol=1e-8)


def test_rows_without_a_weight_are_left_out_but_still_give_lags_and_leads():
    data, options = panel(), {"horizons": 2, **UNITS}
    out = data["t"] % 5 == 0
    wanted = model("y ~ lag(y) + [d]", data, weights="pop", subset=~out, **options).fit()
    zero = model("y ~ lag(y) + [d]", data, weights=data["pop"] * ~out, **options).fit()
    with pytest.warns(smc.DataWarning, match="Dropped 60 row.*weight 'pop' is missing"):
        missing = model("y ~ lag(y) + [d]", data, weights=data["pop"].mask(out), **options).fit()
    for fit in (zero, missing):
        assert_allclose(fit.conf_int(), wanted.conf_int())
        assert ("No weight", "60 rows, left out") in fit._all_facts()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("x", r"must not be negative, but 'x' is -.*group 0"),
        ("0 * pop", "zero on every row"),
        ("pop * np.nan", "missing on every row"),
        ("pop / t", "infinite"),
        ("people", "people"),
        (2.0, "weights must be a column's name"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(smc.InputError, match=message):
        model("y ~ [d]", panel(), weights=weights, **UNITS)


@pytest.mark.parametrize(
    ("formula", "options", "where"),
    [
        ("y ~ [d ~ z]", {"weights": "pop"}, "weights="),
        ("y ~ [d + x ~ z + pop]", {}, "several treatments"),
        ("y ~ lag(outcome()) + [d ~ z]", {}, r"outcome\(\)"),
    ],
)
@pytest.mark.parametrize("way", ["relevance", "ols"])
def test_a_search_and_first_stage_weights_say_what_stands_in_their_way(
    formula, options, where, way
):
    with pytest.raises(smc.InputError, match=f"'{way}'.*with {where}.*Use 'full'"):
        model(formula, panel(1, 80), horizons=1, **options).fit(way)


def test_unit_trends_beside_two_way_effects_lose_the_redundant_one():
    data = panel().query("unit > 0 or t == 0")
    fit = model("y ~ C(unit):t + [d]", data, horizons=[0], absorb="unit + t", **UNITS)
    fit, rest = fit.fit(cov_type="nonrobust"), data.query("unit > 0")
    units, dates = (pd.get_dummies(rest[name]).to_numpy(float) for name in ("unit", "t"))
    design = np.column_stack([rest["d"], units, dates, units * rest[["t"]].to_numpy()])
    coef, _, rank, _ = np.linalg.lstsq(design, rest["y"], rcond=1e-10)
    spread = np.sum((rest["y"] - design @ coef) ** 2) / (len(rest) - rank)
    error = np.sqrt(spread * np.linalg.pinv(design.T @ design, rcond=1e-13)[0, 0])
    assert_allclose([fit.params.iloc[0], fit.bse.iloc[0]], [coef[0], error], rtol=1e-7)
    facts = dict(fit._all_facts())
    assert "C(unit)[0]:t" in facts["Dropped"] and "C(unit)[14]:t" in facts["Dropped"]
    assert facts["Singletons"].startswith("up to 1 row")


@pytest.mark.parametrize(
    ("formula", "role"),
    [("[real]", "treatment"), ("[d ~ real]", "instrument"), ("[I(100 * real)]", "treatment")],
)
@pytest.mark.parametrize("level", [8, 900])
def test_what_the_effects_absorb_is_refused_though_stored_in_single_floats(formula, role, level):
    data = panel()
    real = level + np.sin(data["unit"]) / 10 + np.cos(data["t"]) / 10
    with pytest.raises(smc.InputError, match=f"absorb the {role}"):
        model(
            f"y ~ {formula}", data.assign(real=real.astype("float32")), absorb="unit + t", **UNITS
        )


def test_a_treatment_far_from_its_origin_is_not_taken_for_rounding():
    data, options = panel(), {"horizons": 1, "absorb": "unit + t", **UNITS}
    near, far = (model(f"y ~ [I(d + {shift})]", data, **options).fit() for shift in (0, 1e8))
    assert_allclose(far.conf_int(), near.conf_int(), rtol=1e-6)


@pytest.mark.parametrize("cells", [1, 1500])
@pytest.mark.parametrize("cov_type", ["HAC", "cluster", "driscoll-kraay", "nonrobust", None])
def test_the_size_of_the_blocks_changes_nothing(cells, cov_type, monkeypatch):
    def numbers():
        fit = model(
            "y + x + pop ~ lag(y) + [d ~ z]",
            panel(),
            horizons=[2, -1, 0],
            response="cumulative",
            cumulate_treatment=True,
            by="t % 3 == 0",
            absorb="unit",
            **UNITS,
        ).fit(cov_type=cov_type)
        return np.c_[fit.cov_params(), fit.robust_band()[["coef", "lower", "nobs", "fvalue"]]]

    whole = numbers()
    monkeypatch.setattr(_design, "_BLOCK_CELLS", cells)
    monkeypatch.setattr(_design, "_SHARED_OUTCOMES", 2)
    assert_allclose(numbers(), whole, rtol=1e-8, atol=1e-13)


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_clustered_fit_takes_no_more_memory_for_more_horizons():
    data = panel(1000, 70)
    few, many = (
        peak_memory(model("y ~ [d ~ z]", data, horizons=last, absorb="unit", **UNITS).fit)
        for last in (3, 30)
    )
    assert many < 1.2 * few


def test_a_series_at_the_limit_on_cells_takes_under_four_gigabytes():
    data = panel(1, 20_000)
    few, many = (peak_memory(model("y ~ [d ~ z]", data, horizons=last).fit) for last in (49, 149))
    assert (many - few) / (100 * len(data)) * MAX_CELLS < 4e9


def test_too_many_cells_are_refused_before_they_are_allocated():
    wide = model("y + x + pop ~ [d]", panel(1, 100_000), horizons=1000)

    def fit():
        with pytest.raises(smc.InputError, match="cells of rows by responses.*fewer"):
            wide.fit()

    assert peak_memory(fit) < 2e7


def test_a_saved_firm_panel_is_at_most_five_times_its_frame_and_is_streamed(tmp_path):
    data, path = panel(500, 60)[["unit", "t", "y", "d", "z"]], tmp_path / "fit.pickle"
    fit = model("y ~ lags([y, d], 4) + [d ~ z]", data, absorb="unit + t", **UNITS).fit()
    bands, _ = fit.robust_band(), fit.model.endog
    assert peak_memory(lambda: fit.save(path)) < 0.5 * path.stat().st_size
    assert path.stat().st_size < 5 * data.memory_usage().sum()
    loaded = type(fit).load(io.BytesIO(path.read_bytes()))
    assert_allclose(loaded.robust_band()["upper"], bands["upper"])
    assert_allclose(loaded.robust_band(0.2)["upper"], fit.robust_band(0.2)["upper"])
