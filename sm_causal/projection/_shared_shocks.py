"""The rule for shared shocks, applied to responses that arrive in blocks."""

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.core.inference._shared_shocks import (
    BY_DATE,
    DateSums,
    looks_for_shared_shocks,
    sign_in_instruments,
    sign_in_scores,
    turns_to_dates,
    wider,
)
from sm_causal.paths._variance import correlate
from sm_causal.projection._estimates import Solution
from sm_causal.projection._partial import Partialled


class SharedShocks:
    """Gathers the signs that units share shocks, if the covariance `spec` assumes that they do not.

    `expected` says whether errors by date will probably be needed. The first block settles it, so that
    a fit seldom has to go through its regressions twice.
    """

    def __init__(self, count: int, clock: Clock, spec: CovSpec, expected: bool) -> None:
        self.expected = expected
        self._count, self._clock, self._spec = count, clock, spec
        self._looking = looks_for_shared_shocks(spec, clock)
        self._instruments: str | None = None
        self._centred = False
        self._sums: list[DateSums] = []
        self._places: list[IntArray] = []

    def add(
        self, places: IntArray, parts: Partialled, solution: Solution, root: Array | None
    ) -> None:
        """Take a block's responses. `root` holds the square roots of any analytic weights."""
        if not self._looking:
            return
        if self._instruments is None and solution.known.any():
            fitted = solution.fitted[parts.stage[solution.known.argmax()]]
            self._instruments = sign_in_instruments(list(fitted), self._clock)
            sums = np.bincount(self._clock.dates, fitted[0] if root is None else fitted[0] * root)
            self._centred = bool(np.abs(sums).max() < 1e-6)
        scores = solution.influence.reshape(places.size, -1).T
        self._sums.append(DateSums.of(scores, self._clock, self._centred))
        self._places.append(places.ravel())
        if len(self._sums) == 1:
            self.expected |= turns_to_dates(self._spec, self._clock, self.sign())

    def sign(self) -> str:
        return (self._instruments or sign_in_scores(self._sums)) if self._sums else ""

    def covariance(self, errors: Array) -> Array:
        """The covariance with these errors, and the correlations of the sums by date."""
        sums = np.zeros((len(self._sums[0].sums), self._count))
        for places, block in zip(self._places, self._sums):
            sums[:, places] = block.sums
        return correlate(sums, errors, Clock.rows(len(sums)), BY_DATE)


def keep_wider(columns: dict[str, Array], by_date: dict[str, Array]) -> BoolArray:
    """Replace the figures by unit with those by date, but keep the wider interval and the lower F.

    Returns where the interval by unit is the wider.
    """
    by_unit = wider(columns["variance"], columns["df"], by_date["variance"], by_date["df"])
    weaker = columns["g_min"] < by_date["g_min"]
    columns |= by_date | {
        **{name: np.where(by_unit, columns[name], by_date[name]) for name in ("variance", "df")},
        **{name: np.where(weaker, columns[name], by_date[name]) for name in ("g_min", "critical")},
        "fvalues": np.minimum(columns["fvalues"], by_date["fvalues"]),
        "tail_df": np.where(by_unit, np.inf, by_date["tail_df"]),
    }
    return by_unit
