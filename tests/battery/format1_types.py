"""One result of every public type of format 1, and what each must still say when loaded.

Run against a checkout of that release, this wrote `saved/types-1.zip`. That file never changes.
"""

import io
import json
import sys
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import sm_causal as smc
from tests.battery.cases import clean_frame

TRANSFORMS = "standardize(x) + bs(w, df=4) + cr(z, df=3, constraints='center')"
TENSOR = "te(cc(x, df=2), cr(w, df=3), constraints='center') + center(z)"


def results():
    data = clean_frame().assign(unit=np.arange(132) // 11, t=np.arange(132) % 11)
    panel = data.reset_index(drop=True)
    score = smc.OrderedPropensity.from_formula("move ~ lag(x) + w", data).fit()
    ipw = smc.IPWImpulseResponse.from_formula("y + d ~ move", data, propensity=score, horizons=2)
    iv = smc.SubsampleIV.from_formula("y ~ w + [d ~ z]", data, max_regimes=2)
    two = smc.SubsampleIV.from_formula("y ~ w + [d ~ z + x]", data, max_regimes=2)
    events = smc.HeteroskedasticIV.from_formula("y ~ news", data, event="event", max_regimes=2)
    late, full, searched = np.arange(132) > 33, iv.fit("full"), iv.fit()
    return {
        "splines": smc.OrderedPropensity.from_formula(f"move ~ {TRANSFORMS}", data).fit(),
        "tensor": smc.MultinomialPropensity.from_formula(f"move ~ {TENSOR}", data).fit(),
        "arrays": smc.OrderedPropensity(data["move"].to_numpy(), data[["x"]].to_numpy()).fit(),
        "margins": score.get_margeff(),
        "sims": score.test_sims("y", 2),
        "independence": score.test_conditional_independence("y", 1, reps=99),
        "aipw": ipw.fit("aipw", adjust="lags(y, 3)", trim=0.1),
        "linear": ipw.fit("overlap").restrict("linear", weights="full"),
        "panel": smc.IPWImpulseResponse.from_formula(
            "y ~ move", panel, propensity="w", horizons=1, groups="unit", time="t"
        ).fit(),
        "side": smc.IPWImpulseResponse.from_formula(
            "y ~ move", data[::3], propensity="w", horizons=2, outcome_data=data[["y"]]
        ).fit("ipwra"),
        "symmetry": ipw.fit().test_symmetry(reps=99),
        "searched": searched,
        "liml": two.fit("fgls", method="liml", cov_type="HC1"),
        "zeroed": iv.fit(late, outside="zero"),
        "events": events.fit(),
        "gmm": events.fit(method="gmm"),
        "first-stage": full.first_stage,
        "robust-test": searched.test_ar(0.5),
        "set": full.conf_set(),
        "searched-set": searched.conf_set(),
        "gmm-set": events.fit("full", method="gmm").conf_set(),
        "identification": full.test_identification(reps=19),
        "dynamic": searched.impulse_response(2),
        "dynamic-robust": full.impulse_response(2, response="change", robust=True, alpha=0.1),
        "compliers": events.fit("full").compliers((21, 5)),
        "exclusion": smc.SubsampleIV(data["y"], None, data["w"], data["event"])
        .fit("full")
        .test_exclusion((21, 5)),
    }


def figures(result):
    """The numbers that a result shows, by where they come from."""
    found = {}
    for name in (
        *("statistic", "pvalue", "intervals", "fvalue", "effective_f", "share", "nobs", "llf"),
        *("params", "bse", "resid", "subsample", "free_params", "free_bse", "bandwidth"),
    ):
        with suppress(smc.InputError):
            if getattr(result, name, None) is not None:
                found[name] = getattr(result, name)
    if hasattr(result, "summary_frame"):
        found |= dict(result.summary_frame().select_dtypes("number").add_prefix("frame.").items())
    if hasattr(result, "frame"):
        found["frame"] = result.frame["statistic"]
    if isinstance(result, smc.PropensityResults):
        new = clean_frame() if result.model.formula else np.array([[0.5], [1.0]])
        found["predict"] = result.predict(new)[:5]
    return {
        name: pd.Series(np.ravel(value)).astype(float).tolist()[:12]
        for name, value in found.items()
    }


def main(path):
    from sm_causal.core._portable import PortablePickler

    warnings.simplefilter("ignore")
    expected = {}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_LZMA) as archive:
        for name, result in results().items():
            files = {name: io.BytesIO()}
            # Before `figures`, so that the file lacks whatever is computed on demand.
            PortablePickler(files[name], protocol=4).dump(result)
            if hasattr(result, "save"):
                result.save(files.setdefault(f"{name}-bare", io.BytesIO()), remove_data=True)
            for stem, file in files.items():
                archive.writestr(f"{stem}.pickle", file.getvalue())
            expected[name] = {"type": type(result).__name__, "figures": figures(result)}
        archive.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
