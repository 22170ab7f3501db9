"""The test of the exclusion restriction on given non-compliers, and its summary."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array, BoolArray, Facts
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._degrees import check_parts
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.inference._sums import count_labels
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.core.report._summary import format_number
from sm_causal.iv.compliers._comparisons import compare_by_rotation, compare_means

COMPARISONS = ("means", "variances", "distributions")

_TITLE = "Test of the exclusion restriction"
_FEWEST_ROWS = 10
_WARNING_LEVEL = 0.05
# Missed compliers can only cause a rejection, so above this p-value they get a note and no warning.
_NEAR_REJECTION = 0.10
_CONTROLS_IN_MEANS = "The outcome is regressed on the instrument and the controls, on these rows."
_CONTROLS_IN_ROTATIONS = "The controls' part is taken out of the outcome's mean and spread first."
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
    x: Array,
    clock: Clock,
    spec: CovSpec,
    compare: str,
    facts: Facts,
    notes: list[str],
    remedy: str,
    **draws: Any,
) -> HypothesisTest:
    """Compare the outcome between the instrument's values, on rows that hold only non-compliers.

    The same comparison of the treatment checks that they do, and `remedy` says what to do if not.
    `x` holds the controls, and `draws` go to the rotation tests.
    """
    counts = int(on.sum()), int((~on).sum())
    if min(counts) < _FEWEST_ROWS:
        raise InputError(
            f"Too few non-compliers: {counts[0]} with the instrument on and {counts[1]} with it "
            f"off, where the test needs {_FEWEST_ROWS} of each."
        )
    run = _means(on, x, clock, spec) if compare == "means" else _rotations(on, x, compare, draws)
    outcome, treatment = run(y), run(d)
    if np.isnan(outcome.statistic):
        raise InputError("The outcome does not vary among the non-compliers, given any controls.")
    notes = [f"Null hypothesis: the outcome's {compare} are equal. {_STATISTICS[compare]}", *notes]
    if not is_constant(x).all():
        notes.append(_CONTROLS_IN_MEANS if compare == "means" else _CONTROLS_IN_ROTATIONS)
    if treatment.pvalue <= _WARNING_LEVEL:
        notes.append(
            f"The instrument still moves the treatment on these rows (equal {compare}: p = "
            f"{treatment.pvalue:.3f}), so they hold compliers, and the test can reject though "
            f"exclusion holds. {remedy}"
        )
        if outcome.pvalue <= _NEAR_REJECTION:
            warn(notes[-1])
    facts = [
        ("Compared", compare),
        ("Rows", f"{counts[0]} on, {counts[1]} off"),
        *facts,
        ("Treatment's p-value", f"{treatment.pvalue:.4f}"),
    ]
    return replace(outcome, _title=_TITLE, _facts=facts + outcome._facts, _notes=notes)


def _means(
    on: BoolArray, x: Array, clock: Clock, spec: CovSpec
) -> Callable[[Array], HypothesisTest]:
    if not spec.uses_kernel and spec.cov_type not in ("EWC", "cluster"):
        spec = CovSpec()
    if spec.cluster_counts:
        spec = replace(spec, cluster_counts=tuple(map(count_labels, clock.ways)))
        check_parts(spec, min(spec.cluster_counts), "the exclusion test")
    # A persistent outcome cancels between neighbours, so here White's variance is no lower bound.
    spec = replace(spec, floor=spec.floor and spec.maxlags is not None)

    def run(values: Array) -> HypothesisTest:
        found = compare_means(values, on, x, clock, spec)
        facts = [("Difference", format_number(found.difference)), *spec.facts(found.bandwidth)]
        return HypothesisTest(found.statistic, found.pvalue, found.df, _facts=facts)

    return run


def _rotations(
    on: BoolArray, x: Array, compare: str, draws: dict[str, Any]
) -> Callable[[Array], HypothesisTest]:
    def run(values: Array) -> HypothesisTest:
        found = compare_by_rotation(values, on, x, compare, **draws)
        facts = [("Rotated in", f"{found.blocks} blocks"), ("Draws", str(draws["reps"]))]
        return HypothesisTest(found.statistic, found.pvalue, _facts=facts)

    return run
