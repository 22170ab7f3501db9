"""The test of identification failure, and its result."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, warn
from sm_causal.core._options import number
from sm_causal.core._types import Array, BoolArray, Facts, Seed
from sm_causal.core.inference._resampling import check_reps
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.instruments.identification._bootstrap import bootstrap_identification
from sm_causal.instruments.identification._cells import RotatedCells
from sm_causal.instruments.search import Limits, search_ols

_NULL_NOTE = (
    "Null hypothesis: the instruments are irrelevant at every date. A rejection does not show "
    "that they are strong."
)
_ROWS_NOTE = (
    "Each row searches the subsamples of at least that share, and its pvalue refers to its "
    "statistic. The overall p-value allows for having looked at every row."
)
_FEWER_NOTE = " It also tries fewer regimes, so it can be below them all."
_FSTAR_NOTE = (
    "fstar is the first-stage F on the subsample that the fit would choose. The search inflates "
    "it, so no table of critical values applies."
)
_PERSISTENCE_NOTE = (
    "The instruments and the first-stage errors are both so persistent, for this many rows, that "
    "the identification test can reject too often. More lags of the treatment among the controls, "
    "or changes in place of levels, would make the errors less so."
)
_EVENTS_NOTE = (
    "Under this null an event day is distributed like the control days near it. The statistic "
    "takes its variance from both, so it can far exceed fstar, which lets their variances differ."
)


class IdentificationTest(HypothesisTable):
    """
    A test that the instruments are irrelevant in every subsample.

    The hypothesis is that of Casini, McCloskey, Rolla and Pala (2025). P-values come from a
    bootstrap that repeats the search in every draw. ``summary_frame()`` has one row per least
    share, with the columns ``min_share``, ``fstar`` (the first-stage F on the subsample found,
    as a description), ``statistic`` (the largest score statistic per instrument) and ``pvalue``.

    Attributes
    ----------
    pvalue : float
        The overall p-value, and the one to report: the smallest over the shares, the numbers of
        regimes and the full sample, corrected for that choice.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
    >>> test = fit.test_identification(reps=199)
    >>> list(test.summary_frame())
    ['min_share', 'fstar', 'statistic', 'pvalue']
    >>> 0 < test.pvalue <= 1
    True
    """

    def __init__(
        self, frame: pd.DataFrame, pvalue: float, facts: Facts, notes: Sequence[str]
    ) -> None:
        facts = [("Overall p-value", f"{pvalue:.4f}"), *facts]
        super().__init__(frame, "Test of identification failure", facts, notes)
        self.pvalue = pvalue


def identification_test(
    z: Array,
    d: Array,
    limits: Limits,
    keep: BoolArray | None = None,
    *,
    fvalue: Callable[[BoolArray], float],
    events: BoolArray | None = None,
    min_shares: Iterable[float] | float = (0.6, 0.7, 0.8, 0.9, 1.0),
    reps: int = 999,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> IdentificationTest:
    """Run the test on residuals `z` and `d`; `fvalue` gives the first-stage F on a mask.

    `min_shares` takes the place of the shares in `limits`. Pass `events` when `z` is that
    dummy and `d` a squared change.
    """
    shares, reps = _check_shares(min_shares), check_reps(reps)
    shares, notes = _with_room(shares, limits, len(d), keep)
    found = bootstrap_identification(
        z, d, limits, keep, shares,
        events=events, reps=reps, seed=seed, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    masks = [
        search_ols(z, d, replace(limits, min_share=share, share=None), keep).mask
        if share < 1
        else np.ones(len(d), dtype=bool)
        for share in shares
    ]
    frame = pd.DataFrame(
        {
            "min_share": shares,
            "fstar": [fvalue(mask) for mask in masks],
            "statistic": found.statistics,
            "pvalue": found.pvalues,
        }
    )
    facts = [
        ("No. observations", str(len(d))),
        ("Instruments", str(found.cells.variances.shape[1])),
        ("Regimes", limits.describe_regimes()),
        ("Bootstrap", found.cells.describe()),
        ("Draws", str(reps)),
    ]
    if isinstance(found.cells, RotatedCells):
        notes.append(_EVENTS_NOTE)
    elif found.cells.persistent:
        notes.append(_PERSISTENCE_NOTE)
        warn(_PERSISTENCE_NOTE)
    return IdentificationTest(frame, found.pvalue, facts, notes)


def _with_room(
    shares: list[float], limits: Limits, n: int, keep: BoolArray | None
) -> tuple[list[float], list[str]]:
    """The shares that leave room for an exact number of regimes, and the summary's notes."""
    if limits.n_regimes is None:
        return shares, [_NULL_NOTE, _ROWS_NOTE + _FEWER_NOTE, _FSTAR_NOTE]
    refused = {}
    for share in shares:
        try:
            if share < 1:
                replace(limits, min_share=share, share=None).check(n, keep)
        except InputError as error:
            refused[share] = error
    left = [share for share in shares if share not in refused]
    if refused and min(left, default=1) == 1:
        raise InputError(f"Every one of min_shares is too large. {refused[min(refused)]}")
    note = " A share of 1 is the full sample, whatever the number of regimes."
    if refused:
        note += f" Shares of {min(refused):g} or more leave no room for the gaps between regimes."
    return left, [_NULL_NOTE, _ROWS_NOTE + note, _FSTAR_NOTE]


def _check_shares(given: Any) -> list[float]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    shares = [number("Each of min_shares", share, 0, 1, "(]") for share in listed]
    if not shares:
        raise InputError("min_shares is empty; give at least one share above 0 and at most 1.")
    if len(set(shares)) < len(shares):
        raise InputError(f"min_shares lists a share twice: {shares}.")
    return shares
