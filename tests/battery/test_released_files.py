"""Results saved in every released format load whole."""

import json

import pytest
from numpy.testing import assert_allclose

import sm_causal as smc
from tests.battery.cases import ALL, INSTRUMENTED, RESPONSE, SCORES, assert_same, clean_frame, each
from tests.battery.saved_files import CONTROLS, SAVED, figures

FOLDERS = sorted(SAVED.glob("format-*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_stored_figures_come_back(folder):
    expected = json.loads((folder / "expected.json").read_text())
    assert set(expected) >= {case.name for case in ALL}
    for name, wanted in expected.items():
        whole, bare = (
            smc.PropensityResults.load(folder / f"{name}{s}.pickle") for s in ("", "-bare")
        )
        # A whole result computes its likelihood when first asked, with this machine's rounding.
        wanted["llf"] = pytest.approx(wanted["llf"], rel=1e-12)
        assert figures(whole) == wanted and figures(bare) == wanted
        assert whole.summary().as_text() == bare.summary().as_text()


@each()
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_loaded_result_goes_on_working(case, folder):
    data = clean_frame()
    loaded, fresh = (
        smc.PropensityResults.load(folder / f"{case.name}.pickle"),
        case.fit(data, CONTROLS),
    )
    assert_same(loaded.model.fit(cov_type="HAC"), fresh)
    uses = []
    if case in SCORES:
        uses = [lambda r: r.predict(data), lambda r: r.test_sims("y", 2).summary_frame()["pvalue"]]
    elif case is RESPONSE:
        uses = [
            lambda r: (r.conf_band()["upper"] - r.params) / r.bse,
            lambda r: r.propensity.predict(),
        ]
    elif case in INSTRUMENTED:
        uses = [lambda r: r.test_ar(0.5).pvalue, lambda r: r.full_sample.params]
    for use in uses:
        assert_allclose(use(loaded), use(fresh), rtol=1e-6)
