"""Write one saved result per model in the current format. Released files never change."""

import json
from pathlib import Path

import numpy as np

import sm_causal as smc
from sm_causal.core.storage._stored import FORMAT_VERSION
from tests.battery.cases import ALL, INSTRUMENTED, PROJECTION, RESPONSE, ROWS, clean_frame

SAVED = Path(__file__).parent / "saved"
CONTROLS = "lag(x) + center(w) + C(x > 1)"


def figures(fit):
    """What a loaded result must still say."""
    return {
        "params": fit.params.to_dict(),
        "bse": fit.bse.to_dict(),
        "llf": fit.llf,
        "nobs": fit.nobs,
    }


def main():
    folder = SAVED / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    fits = {case.name: case.fit(clean_frame(), CONTROLS) for case in ALL}
    fits["restricted"] = fits[RESPONSE.name].restrict("symmetric")
    fits["gmm"] = INSTRUMENTED[1].model(clean_frame()).fit(**INSTRUMENTED[1].other_fit)
    for case in INSTRUMENTED:
        weighted = fits[f"{case.name}-weighted"] = case.model(clean_frame()).fit("weighted")
        fits[f"{case.name}-dynamic"] = weighted.impulse_response(2, robust=True)
    for case in (RESPONSE, PROJECTION):
        model = case.model(clean_frame(), "w", by="lag(x) > 0")
        fits[f"{case.name}-states"] = model.fit(cov_type="EWC").scale(0.25)
    panel = clean_frame().assign(unit=np.arange(ROWS) // 22, t=np.arange(ROWS) % 22)
    firms = smc.IVImpulseResponse.from_formula(
        "y + x ~ lag(outcome()) + [d + w ~ z + w]",
        panel.reset_index(drop=True),
        horizons=4,
        weights="np.exp(news / 9)",
        absorb="unit",
        groups="unit",
        time="t",
    )
    fits["panel"] = firms.fit(cov_kwds={"groups": ["unit", "t"]})
    fits["corrected"] = firms.fit(bias_correction=True).combine({"d": 1, "w": -1}).smooth()
    fits["shared"] = smc.IVImpulseResponse.from_formula(
        "y ~ [np.sin(t)]", panel.reset_index(drop=True), horizons=2, groups="unit", time="t"
    ).fit()
    fits["regression"] = fits["panel"].regression("y", 1)
    fits["several"] = smc.SubsampleIV.from_formula("y ~ [d + w ~ z + w + x]", clean_frame()).fit(
        "full"
    )
    fits["treated"] = RESPONSE.model(clean_frame()).fit("aipw", estimand="treated")
    for name, fit in fits.items():
        fit.summary()
        fit.save(folder / f"{name}.pickle")
        fit.save(folder / f"{name}-bare.pickle", remove_data=True)
    expected = {name: figures(fit) for name, fit in fits.items()}
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
