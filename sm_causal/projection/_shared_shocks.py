"""The rule for shared shocks, applied to responses that arrive in blocks."""

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._shared_shocks import (
    COMMON,
    SINGLE_DATE,
    DateSums,
    edge_patterns,
    looks_for_shared_shocks,
    sign_in_instruments,
    sign_in_scores,
    turns_to_dates,
    wider,
)
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._estimates import Solution
from sm_causal.projection._variances import Variances


class SharedShocks:
    """Gathers the signs that units share shocks, if the covariance `spec` assumes that they do not.

    Each outcome and state has its instruments judged at the horizon nearest to zero. `expected` turns
    True, for good, once the blocks so far call for errors by date.
    """

    def __init__(self, design: ProjectionDesign, spec: CovSpec) -> None:
        self.expected = False
        self._clock, self._spec, self._horizons = design.sample.clock, spec, len(design.horizons)
        self._nearest = min(design.horizons, key=lambda h: (abs(h), -h))
        self._looking = looks_for_shared_shocks(spec, self._clock)
        self._outcomes, self._states = [y.name for y in design.outcomes], design.shape[1]
        self._signs: dict[int, str] = {}
        # Each block's sums, and the outcome and state of each of its series.
        self._sums: list[tuple[DateSums, IntArray]] = []

    def add(self, regressions: IntArray, variances: Variances, solution: Solution) -> None:
        if not self._looking:
            return
        clock, parts, paths = self._clock, variances.parts, regressions // self._horizons
        judged = np.flatnonzero(solution.known & (variances.horizons == self._nearest))
        stages = parts.stage[judged].tolist()
        signs = {s: sign_in_instruments(list(solution.fitted[s]), clock) for s in set(stages)}
        self._signs |= {path: signs[s] for path, s in zip(paths[judged].tolist(), stages)}
        settled = all(self._signs.get(path) == COMMON for path in paths.tolist())
        if solution.known.any() and not settled:
            self._sums.append((self._date_sums(variances, solution), variances.spread(paths)))
        self.expected = self.expected or turns_to_dates(self._spec, clock, self.signs())

    def _date_sums(self, variances: Variances, solution: Solution) -> DateSums:
        clock, parts, root = self._clock, variances.parts, variances.controls.root
        fitted = solution.fitted[parts.stage[solution.known.argmax()], 0]
        # Effects, whether absorbed or dummies, centre the instrument at each date or in each unit.
        date_effects, unit_effects = (
            bool(
                np.abs(np.bincount(labels, fitted if root is None else fitted * root)).max() < 1e-7
            )
            for labels in (clock.dates, *clock.ways)
        )
        patterns = []
        if unit_effects:
            keys = list(
                zip(variances.stage.tolist(), variances.spread(variances.horizons).tolist())
            )
            shapes = {(s, h): edge_patterns(clock, parts.rows[s], h) for s, h in set(keys)}
            patterns = [shapes[key] for key in keys]
        # The plain scores, whatever a correction for bias has made of the influence.
        scores = solution.fitted[parts.stage] * solution.resid[:, None]
        scores[~solution.known] = 0
        return DateSums.of(
            scores.reshape(len(variances.stage), -1).T, clock, date_effects, patterns
        )

    def signs(self) -> dict[str, str]:
        """What each outcome shows by itself."""
        return {name: self._sign(j) for j, name in enumerate(self._outcomes) if self._looking}

    def _sign(self, outcome: int) -> str:
        """States that rest on one date can show nothing, and do not speak for the others."""
        paths = range(outcome * self._states, (outcome + 1) * self._states)
        signs = [self._signs.get(path, "") for path in paths]
        if COMMON in signs:
            return COMMON
        telling = [path for path, sign in zip(paths, signs) if sign != SINGLE_DATE]
        sums = [block.take(np.isin(own, telling)) for block, own in self._sums]
        return sign_in_scores(sums) or (SINGLE_DATE if SINGLE_DATE in signs else "")


def keep_wider(
    columns: dict[str, Array], by_date: dict[str, Array], spared: BoolArray
) -> BoolArray:
    """Replace the figures by unit with those by date, but keep the wider interval and the lower F.

    The `spared` responses keep theirs by unit. Returns where the interval is that by unit.
    """
    by_unit = spared | wider(columns["variance"], columns["df"], by_date["variance"], by_date["df"])
    weaker = spared | (columns["g_min"] < by_date["g_min"])
    lower = np.minimum(columns["fvalues"], by_date["fvalues"])
    columns |= by_date | {
        **{name: np.where(by_unit, columns[name], by_date[name]) for name in ("variance", "df")},
        **{name: np.where(weaker, columns[name], by_date[name]) for name in ("g_min", "critical")},
        "fvalues": np.where(spared, columns["fvalues"], lower),
        "persistence": np.where(spared, columns["persistence"], by_date["persistence"]),
        "tail_df": np.where(by_unit, np.inf, by_date["tail_df"]),
    }
    return by_unit
