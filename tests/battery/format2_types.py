"""One result of every public type of format 2, with projections of every kind.

Run against a checkout of that release, this wrote `saved/types-2.zip`. That file never changes.
"""

import io
import json
import pickle
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np

import sm_causal as smc
from tests.battery import format1_types
from tests.battery.cases import clean_frame

LAGS = {"cov_kwds": {"maxlags": 3}}


def projections():
    """Their covariances are explicit, so that no corrected default can move their later tests."""
    data, model = clean_frame(), smc.IVImpulseResponse.from_formula
    panel = data.assign(unit=np.arange(132) // 12, t=np.arange(132) % 12).reset_index(drop=True)
    holed = data.assign(y=data["y"].mask(np.isin(np.arange(132), [40, 131])))
    one, two = "y ~ w + [d ~ z]", "y + d ~ lag(y) + [d ~ z + x]"
    multiplier = {"response": "cumulative", "cumulate_treatment": True}
    iv = smc.SubsampleIV.from_formula(one, data, max_regimes=2)
    events = smc.HeteroskedasticIV.from_formula("y ~ news", data, event="event", max_regimes=2)
    late = np.arange(132) > 33
    return {
        "kinds": model(two, data, horizons=range(-2, 3), response={"y": "long_difference"}).fit(
            method="liml", cov_type="HC1"
        ),
        "multiplier": model(one, data, horizons=2, **multiplier).fit(cov_kwds={"maxlags": "h+1"}),
        "common": model(two, holed, horizons=2, sample="common", response="change").fit(**LAGS),
        "states": model(one, data, horizons=2, by="lag(x) > 0").fit(**LAGS).scale(-2),
        "ols": model("y ~ lag(y) + [d]", data, horizons=2).fit(cov_type="nonrobust"),
        "effects": model(one, panel, horizons=1, groups="unit", time="t", absorb="unit + t").fit(
            cov_type="HC1"
        ),
        "beside": model(one, data[::2], horizons=2, outcome_data=data[["y"]]).fit(**LAGS),
        "mask": model(one, data, horizons=2).fit(late, **LAGS),
        "weighted": model(one, data, horizons=2, absorb="event").fit("weighted", **LAGS),
        "searched": model(one, data, horizons=1, max_regimes=2).fit("ols", **LAGS),
        "door": iv.fit("weighted", **LAGS).impulse_response(2, robust=True, **multiplier),
        "door-zeroed": iv.fit(late, outside="zero", **LAGS).impulse_response(2),
        "door-holed": smc.SubsampleIV.from_formula(one, holed)
        .fit("full", **LAGS)
        .impulse_response([-1, 0, 2]),
        "door-events": events.fit("weighted", **LAGS).impulse_response(2, response="cumulative"),
        "door-events-searched": events.fit(**LAGS).impulse_response(1),
    }


def results():
    found = format1_types.results()
    found |= {f"projection-{name}": fit for name, fit in projections().items()}
    found["dynamic-gmm"] = found["gmm"].impulse_response(2)
    found["summed"] = found["projection-ols"].cumulate()
    found["comparison"] = smc.compare({"a": found["projection-mask"], "b": found["summed"]})
    found["table"] = found["comparison"].table()
    return found


def figures(name, result):
    """What a result shows; for a projection with its rows, also what it computes from them."""
    found = format1_types.figures(result)
    if name.startswith("projection-") and not name.endswith("-bare"):
        found["robust"] = result.robust_band(0.2)[["lower", "upper"]].to_numpy().ravel().tolist()
        found["weights"] = result.weights.tolist()
        if type(result) is smc.IVImpulseResponseResults:
            found["refit"] = result.model.fit(cov_type="HC0").bse.tolist()
            found["endog"] = np.nansum(result.model.endog, axis=0).tolist()
            found["exog"] = result.model.exog.sum(axis=0).tolist()
    return found


def main(path):
    from sm_causal.core.storage._files import write

    warnings.simplefilter("ignore")
    expected = {}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_LZMA) as archive:
        for name, result in results().items():
            files = {name: io.BytesIO()}
            write(result, files[name])
            if hasattr(result, "remove_data"):
                result.save(files.setdefault(f"{name}-bare", io.BytesIO()), remove_data=True)
            for stem, file in files.items():
                archive.writestr(f"{stem}.pickle", file.getvalue())
                shown = figures(stem, pickle.loads(file.getvalue()))
                expected[stem] = {"type": type(result).__name__, "figures": shown}
        archive.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
