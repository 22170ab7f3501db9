"""How well the subsample searches find the optimum, and the truth."""

import numpy as np

import sm_causal as smc
from sm_causal.instruments.search import search_ols
from tests.instruments.brute_force import criterion, small_case
from tests.studies.study import Quick, Study


def draw_small(rng, instruments, options):
    z, d, limits, keep, masks = small_case(
        rng,
        instruments=instruments,
        with_keep="keep" in options,
        with_share="share" in options,
        with_count="n_regimes" in options,
    )
    ratio = criterion(z, d, search_ols(z, d, limits, keep).mask)[0] / criterion(z, d, masks).max()
    return {"at the optimum": ratio > 1 - 1e-9, "share of the optimum": ratio}


def draw_recovery(rng, T, instruments, strength):
    data, truth = smc.datasets.simulate_iv(
        T, strength=strength, n_instruments=instruments, seed=rng
    )
    values = data.to_numpy()
    model = smc.SubsampleIV(values[:, 0], np.ones((T, 1)), values[:, 1], values[:, 2:])
    fits = {
        name: model.fit(name, cov_type="nonrobust", bias_aware=False)
        for name in ("ols", "fgls", "full")
    }
    figures = {
        f"rows right, {name}": np.mean(np.asarray(fits[name].subsample) == truth.subsample)
        for name in ("ols", "fgls")
    }
    for name, fit in fits.items():
        figures[f"RMSE, {name}"] = (np.asarray(fit.params)[-1] - truth.beta) ** 2
    return figures


STUDIES = [
    Study(
        name="search-optimum",
        title="Subsample search with several instruments: reaching the optimum",
        method="""
        Random cases of 8 to 14 rows, with random limits, in which every admissible subsample is
        listed. The columns give how often the search finds the best one, and the mean ratio of
        its criterion to the best. With one instrument the search is exact, which the unit tests
        check in the same way.
        """,
        draw=draw_small,
        cells=[
            *(
                {"instruments": 2, "options": o}
                for o in (
                    "none",
                    "keep",
                    "share",
                    "keep, share",
                    "n_regimes",
                    "keep, share, n_regimes",
                )
            ),
            {"instruments": 4, "options": "none"},
        ],
        quick=[Quick({"instruments": 2, "options": "none"}, 120, {"at the optimum": (0.95, 1)})],
        draws=1000,
        target=lambda cell, measure: (0.95, 1) if cell["instruments"] == 2 else None,
    ),
    Study(
        name="search-recovery",
        title="Subsample search: recovering the subsample and the effect",
        method="""
        The "iid" design of `simulate_iv`, fitted by 2SLS with the default limits. "rows right" is
        the share of rows that a search keeps or drops as the truth does.
        """,
        draw=draw_recovery,
        cells=[
            {"T": T, "instruments": q, "strength": strength}
            for T in (200, 800)
            for q, strength in ((1, 8), (1, 16), (1, 32), (4, 16))
        ],
        quick=[
            Quick(
                {"T": 200, "instruments": 1, "strength": 32},
                40,
                {
                    "rows right, ols": (0.96, 1),
                    "rows right, fgls": (0.96, 1),
                    "RMSE, ols": (0, 0.06),
                },
            )
        ],
        draws=500,
        notes="""
        Both searches beat the full sample once the instruments are strong enough to reveal the
        subsample. Short of that, a search also picks rows for their first-stage errors, which
        pulls the estimate toward least squares and can cancel the gain. "fgls" suffers less.
        """,
    ),
]
