"""Coverage of the score's own intervals."""

import sm_causal as smc
from tests.studies.study import COVERAGE, Quick, Study


def draw(rng, covariates):
    data, truth = smc.datasets.simulate_policy(272, n_covariates=covariates, seed=rng)
    model = smc.OrderedPropensity(data["d"], data.filter(like="z"))
    bounds = {kind: model.fit(cov_type=kind).conf_int() for kind in ("nonrobust", "HC0", "HAC")}
    return {
        kind: truth.params.between(interval[0], interval[1]).mean()
        for kind, interval in bounds.items()
    }


STUDIES = [
    Study(
        "score",
        "Ordered probit: coverage",
        "The policy design at n = 272. Coverage is averaged over the slopes and the cut points.",
        draw,
        [{"covariates": 4}, {"covariates": 18}],
        [Quick({"covariates": 4}, 80, {"nonrobust": (0.91, 0.985), "HAC": (0.9, 0.985)})],
        target=lambda cell, measure: COVERAGE if measure == "nonrobust" else None,
        notes="""
        With 18 covariates, maximum likelihood overstates the size of the coefficients, and intervals
        fall just short. The errors are those of statsmodels and Stata, and are left so. The sandwich
        forms are no better in samples this small.
        """,
    )
]
