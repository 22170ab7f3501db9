"""The rule for shared shocks, applied to responses that arrive in blocks."""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.core.inference._shared_shocks import (
    DateSums,
    edge_patterns,
    looks_for_shared_shocks,
    sign_in_instruments,
    sign_in_scores,
    turns_to_dates,
    wider,
)
from sm_causal.projection._estimates import Solution
from sm_causal.projection._variances import Variances


class SharedShocks:
    """Gathers the signs that units share shocks, if the covariance `spec` assumes that they do not.

    `expected` turns True, for good, once the blocks so far call for errors by date.
    """

    def __init__(self, clock: Clock, spec: CovSpec) -> None:
        self.expected = False
        self._clock, self._spec = clock, spec
        self._looking = looks_for_shared_shocks(spec, clock)
        self._instruments: str | None = None
        # Whether effects, absorbed or not, have centred the instrument at each date and in each unit.
        self._by_date = self._by_unit = False
        self._sums: list[DateSums] = []

    def add(self, variances: Variances, solution: Solution) -> None:
        if not self._looking:
            return
        clock, parts = self._clock, variances.parts
        if self._instruments is None and solution.known.any():
            fitted, root = (
                solution.fitted[parts.stage[solution.known.argmax()]],
                variances.controls.root,
            )
            self._instruments = sign_in_instruments(list(fitted), clock)
            weighted = fitted[0] if root is None else fitted[0] * root
            self._by_date, self._by_unit = (
                np.abs(np.bincount(labels, weighted)).max() < 1e-7
                for labels in (clock.dates, *clock.ways)
            )
        patterns = []
        if self._by_unit and not self._instruments:
            keys = list(
                zip(variances.stage.tolist(), variances.spread(variances.horizons).tolist())
            )
            shapes = {(s, h): edge_patterns(clock, parts.rows[s], h) for s, h in set(keys)}
            patterns = [shapes[key] for key in keys]
        # The plain scores, whatever a correction for bias has made of the influence.
        scores = solution.fitted[parts.stage] * solution.resid[:, None]
        series = scores.reshape(len(variances.stage), -1).T
        self._sums.append(DateSums.of(series, clock, self._by_date, patterns))
        self.expected = self.expected or turns_to_dates(self._spec, clock, self.sign())

    def sign(self) -> str:
        return (self._instruments or sign_in_scores(self._sums)) if self._sums else ""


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
