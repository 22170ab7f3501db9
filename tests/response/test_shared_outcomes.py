"""Each outcome of a weighted panel is judged for shared shocks by itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.studies.panel_designs import long_frame


@pytest.mark.parametrize(
    ("method", "estimand"), [("ipw", "all"), ("overlap", "all"), ("aipw", "treated")]
)
def test_an_outcome_keeps_its_errors_whatever_is_fitted_beside_it(method, estimand):
    rng = np.random.default_rng(0)
    z, policy, y, own = rng.normal(size=(4, 60, 40))
    # Half of the units move against the others, so the policy's sums by date show nothing.
    on_policy, on_y = rng.normal(size=(2, 60, 1)) * np.repeat([1, -1], 20)
    d = 1 * (0.4 * z + policy + 0.8 * on_policy > 0.3)
    data = long_frame(z=z, d=d, y=(y + on_y).cumsum(axis=0), own=own.cumsum(axis=0))
    both, *alone = (
        smc.IPWImpulseResponse.from_formula(
            f"{left} ~ d", data, propensity="z", horizons=2, groups="unit", time="t"
        ).fit(method, estimand=estimand)
        for left in ("y + own", "y", "own")
    )
    assert [fit.cov_type for fit in alone] == ["driscoll-kraay", "cluster"]
    assert_allclose(both.conf_int(), pd.concat(fit.conf_int() for fit in alone))
    assert_allclose(both.cumulate().bse, pd.concat(fit.cumulate().bse for fit in alone))
    assert "each interval for 'y' is the wider" in " ".join(both.summary().as_text().split())
