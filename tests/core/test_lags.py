"""Lists in `lags`, and the calls that a projection fills in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sm_causal as smc
from sm_causal.core.data._sample import read_subset
from sm_causal.core.data._table import Table
from sm_causal.core.formula._parsing import regressors, variable
from sm_causal.core.formula._placeholders import fill, placeholders
from tests.battery.cases import warns_exactly

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["a", "b", "c d"])
DATA["unit"] = np.arange(30) // 15
TABLE = Table.from_frame(DATA, groups="unit")


@pytest.mark.parametrize(
    ("code", "columns", "orders"),
    [
        ("lags([a, b], 2)", "ab", [1, 2]),
        ("lags((a, b), k=2)", "ab", [1, 2]),
        ("lags(a, [0, 1, 12])", "a", [0, 1, 12]),
        ("lags([b, a], range(3))", "ba", [0, 1, 2]),
        ("lags(a, chosen)", "a", [4, 2]),
    ],
)
def test_lists_give_the_shifts_of_pandas(code, columns, orders):
    (factor,) = regressors(code, TABLE, {"chosen": [4, 2]}).factors.values()
    expected = {
        f"lag({name}, {k})": DATA.groupby("unit")[name].shift(k) for name in columns for k in orders
    }
    assert factor.names == list(expected)
    assert_array_equal(factor.values, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("code", "ahead"),
    [
        ("lags([a, lead(b)], 2)", False),
        ("lags([a, lead(b, 2)], 2)", True),
        ("lags(lead(a), [0, 1])", True),
        ("lags(lead(a), range(2))", True),
        ("lags(lead(a), range(1, 3))", False),
        ("lead(a, max(int(-2), 0))", False),
    ],
)
def test_which_lags_look_ahead(code, ahead):
    assert bool(regressors(code, TABLE, {}).leads) == ahead


@pytest.mark.parametrize(
    "code", ["lags(a, [])", "lags(a, [1, 1])", "lags(a, [-1])", "lags(a, b, 2)"]
)
def test_bad_lists_are_refused(code):
    with pytest.raises(smc.InputError, match="lag"):
        regressors(code, TABLE, {})


def test_the_lags_of_a_sum_are_that_and_say_so():
    with warns_exactly(r"lags\(\[a, b\], 1\).*I\(a \+ b\)"):
        (summed,) = regressors("lags(a + b, 1)", TABLE, {}).factors.values()
    with warns_exactly():
        meant = regressors("lags(I(a + b), 1) + lags(a + 1, 1) + lags(a - b, 1)", TABLE, {})
    assert_array_equal(summed.values, meant.factors["lags(I(a + b), 1)"].values)


def test_the_calls_are_filled_in_outside_quotes():
    text = "lags(outcome(), 2) + lead(a, horizon( )) + Q('horizon()') + fit.outcome()"
    assert placeholders(text) == {"outcome", "horizon"}
    assert not placeholders("Q('horizon()') + my_outcome() + horizon")
    assert fill(text, TABLE, outcome="c d", horizon=3) == (
        "lags(Q(\"c d\"), 2) + lead(a, 3) + Q('horizon()') + fit.outcome()"
    )
    assert fill("outcome():b", TABLE, outcome="100 * a") == "I(100 * a):b"
    with pytest.raises(smc.InputError, match="single value"):
        regressors(fill("(a + horizon())", TABLE, horizon=0), TABLE, {})
    with pytest.raises(smc.InputError, match="only in the controls"):
        variable("lag(outcome())", TABLE, {}, "policy")


@pytest.mark.parametrize("dtype", [int, bool])
@pytest.mark.parametrize(("horizon", "rows"), [(-2, [0, 1, 2, 3]), (2, [0, 3]), (4, [3])])
def test_clean_controls(dtype, horizon, rows):
    table = Table.from_frame(pd.DataFrame({"post": [0, 0, 0, 1, 1]}, dtype=dtype))
    text = fill("diff(post) == 1 or lead(post, max(horizon(), 0)) == 0", table, horizon=horizon)
    assert np.flatnonzero(read_subset(table, text)).tolist() == rows
