"""Published projections that need each outcome's own lags, or two shocks."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.DataWarning")


def test_kanzigs_figure(example, data_folder):
    fit = example("kanzig")["fit"](data_folder)
    reference = pd.read_csv(data_folder / "kanzig_reference.csv", index_col="horizon")
    assert set(fit.summary_frame()["nobs"]) == {466}
    # The reference was read from the figure, to about 0.0001.
    assert_allclose(fit.irf[reference.columns], reference, atol=2e-4)


def test_the_smooth_transition_of_ramey_and_zubairys_program(example, data_folder):
    found = example("auerbach_gorodnichenko")["fit"](data_folder).irf.loc[[1, 4, 19]]
    assert_allclose(found.T, [[1.24, 2.24, 0.97], [1.02, 0.37, -0.01]], atol=0.005)
