"""The test of the exclusion restriction on given non-compliers, and its summary."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array, BoolArray, Facts
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.core.report._summary import format_number
from sm_causal.iv.compliers._comparisons import compare_by_rotation, compare_means

COMPARISONS = ("means", "variances", "distributions")

_TITLE = "Test of the exclusion restriction"
_FEWEST_ROWS = 10
_WARNING_LEVEL = 0.05
_STATISTICS = {
    "means": "The statistic is a t ratio. Its p-value allows for the outcome's skewness.",
    "variances": "The statistic is the variance with the instrument on over that with it off. "
    "Tails that differ can also make it reject.",
    "distributions": "The statistic is Kolmogorov and Smirnov's: the largest gap between the two "
    "distribution functions.",
}


def exclusion_test(
    y: Array,
    d: Array,
    on: BoolArray,
    clock: Clock,
    spec: CovSpec,
    compare: str,
    facts: Facts,
    notes: list[str],
    **draws: Any,
) -> HypothesisTest:
    """Compare the outcome between the instrument's values, on rows that hold only non-compliers.

    The same comparison of the treatment checks that they do. `draws` go to the rotation tests.
    """
    counts = int(on.sum()), int((~on).sum())
    if min(counts) < _FEWEST_ROWS:
        raise InputError(
            f"Too few non-compliers: {counts[0]} with the instrument on and {counts[1]} with it "
            f"off, where the test needs {_FEWEST_ROWS} of each."
        )
    run = _means(on, clock, spec) if compare == "means" else _rotations(on, compare, draws)
    outcome, treatment = run(y), run(d)
    if np.isnan(outcome.statistic):
        raise InputError("The outcome does not vary among the non-compliers.")
    notes = [f"Null hypothesis: the outcome's {compare} are equal. {_STATISTICS[compare]}", *notes]
    if treatment.pvalue <= _WARNING_LEVEL:
        notes.append(
            f"The instrument still moves the treatment on these rows (equal {compare}: p = "
            f"{treatment.pvalue:.3f}), so they hold compliers, and the test can reject though "
            "exclusion holds. Pick rows that are known non-compliers with among=."
        )
        warn(notes[-1])
    facts = [
        ("Compared", compare),
        ("Rows", f"{counts[0]} on, {counts[1]} off"),
        *facts,
        ("Treatment's p-value", f"{treatment.pvalue:.4f}"),
    ]
    return replace(outcome, _title=_TITLE, _facts=facts + outcome._facts, _notes=notes)


def _means(on: BoolArray, clock: Clock, spec: CovSpec) -> Callable[[Array], HypothesisTest]:
    if not spec.uses_kernel and spec.cov_type != "EWC":
        spec = CovSpec()
    # A persistent outcome cancels between neighbours, so here White's variance is no lower bound.
    spec = replace(spec, floor=spec.floor and spec.maxlags is not None)

    def run(values: Array) -> HypothesisTest:
        found = compare_means(values, on, clock, spec)
        facts = [("Difference", format_number(found.difference)), *spec.facts(found.bandwidth)]
        return HypothesisTest(found.statistic, found.pvalue, found.df, _facts=facts)

    return run


def _rotations(
    on: BoolArray, compare: str, draws: dict[str, Any]
) -> Callable[[Array], HypothesisTest]:
    def run(values: Array) -> HypothesisTest:
        found = compare_by_rotation(values, on, compare, **draws)
        facts = [("Rotated in", f"{found.blocks} blocks"), ("Draws", str(draws["reps"]))]
        return HypothesisTest(found.statistic, found.pvalue, _facts=facts)

    return run
