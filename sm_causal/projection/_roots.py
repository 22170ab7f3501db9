"""How persistent the series of a fit are. A deterministic column has no unit root."""

from functools import cached_property
from itertools import compress

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._sums import count_labels
from sm_causal.projection._bias import outcome_at_t
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._partial import Controls, residuals, squares
from sm_causal.projection._projections import Projections

# The 5% critical value of n (1 - root) is 14.1 with a constant and 21.7 with a trend too (Dickey and
# Fuller 1979). Each further trend or break is given the same step.
_CRITICAL, _PER_TREND = 14.1, 7.6
# With unit effects, random walks give about 3. Twice that is still near.
_CRITICAL_IN_PANEL = 6
_FEWEST_VALUES = 10
_THIRD_DIFFERENCE = np.array([1.0, -3.0, 3.0, -1.0])
_PERSISTENT = 0.8
FEW_INDEPENDENT = 100


def is_deterministic(column: Array) -> bool:
    """Whether a column is a dummy, or moves as smoothly as trends, splines and seasons do."""
    values = column[np.append(True, column[1:] != column[:-1])]
    if len(values) < _FEWEST_VALUES or (values[2:] == values[:-2]).all():
        return True
    # The ratio of these medians is 4.5 for a random walk, and 0.14 for a wave of twelve periods.
    changes = values[1:] - values[:-1]
    rough, usual = (
        _median_size(x) for x in (np.convolve(changes, _THIRD_DIFFERENCE, "valid"), changes)
    )
    return bool(rough < 0.2 * usual)


def _median_size(x: Array) -> float:
    sizes, middle = np.abs(x), len(x) // 2
    sizes.partition(middle)
    return sizes[middle]


def autocorrelations(
    design: ProjectionDesign, series: Array, columns: tuple[int, ...] | None = None
) -> Array:
    """The first autocorrelation of what the controls, or some, leave of each series; NaN is absent."""
    return _roots(design, residuals(series, design.controls(columns)))


def _roots(design: ProjectionDesign, rest: Array) -> Array:
    lagged = _dot(rest[:, 1:] * design.sample.clock.follows, rest[:, :-1])
    return lagged / np.maximum(squares(rest), 1e-300)


def persistent_outcomes(projections: Projections, responding: list[int]) -> list[int]:
    """Those that the controls leave so persistent, at horizon 0, that few rows are independent.

    They must be among the `responding`, or move with an instrument on impact: persistence can hide a
    large response in the noise of its own estimate.
    """
    design, found = projections.design, []
    alike: dict[tuple[int, ...] | None, dict[int, Array]] = {}
    for j, kind in enumerate(design.kinds):
        y, columns = _own(projections, j, kind)
        alike.setdefault(columns, {})[j] = y
    for columns, each in alike.items():
        series, controls = np.array(list(each.values())), design.controls(columns)
        rest = residuals(series, controls)
        roots = _roots(design, rest)
        worth = np.count_nonzero(~np.isnan(series), axis=1) * (1 - roots) / (1 + roots)
        slow = (roots > _PERSISTENT) & (worth < FEW_INDEPENDENT)
        for j, y, root in compress(zip(each, rest, roots), slow):
            if j in responding or _moves_on_impact(design, y, root, controls):
                found.append(j)
    return sorted(found)


def _moves_on_impact(design: ProjectionDesign, y: Array, root: float, controls: Controls) -> bool:
    """Whether the innovations of an AR(1) series have a |t| above 3 on some instrument."""
    paired = design.sample.clock.follows & (y[1:] != 0) & (y[:-1] != 0)
    z = residuals(np.where(y != 0, design.instruments.T, np.nan), controls)
    scores = z[:, 1:] * (y[1:] - root * y[:-1]) * paired
    return bool((scores.sum(axis=1) ** 2 > 9 * squares(scores)).any())


def _own(projections: Projections, outcome: int, kind: str) -> tuple[Array, tuple[int, ...] | None]:
    """An outcome at horizon 0, on the rows of its last horizon's controls, and their columns."""
    design = projections.design
    y = outcome_at_t(design, projections.selection, outcome, kind)
    variant = design.variant(outcome, int(np.argmax(design.horizons)))
    return (y, None) if variant is None else (np.where(variant.rows, y, np.nan), variant.columns)


class UnitRoots:
    """The roots of a fit's series, after its fixed effects and its deterministic controls."""

    def __init__(self, projections: Projections) -> None:
        self._projections, self._design = projections, projections.design
        self._controls: dict[tuple[bytes, tuple[int, ...] | None], list[str]] = {}

    def behind(self, outcomes: list[int]) -> dict[int, list[str]]:
        """Each outcome's controls that may have a unit root; none unless it may have one too."""
        design, found = self._design, {j: list[str]() for j in outcomes}
        alike: dict[tuple[bytes, tuple[int, ...] | None], dict[int, Array]] = {}
        for j in outcomes:
            y, columns = _own(self._projections, j, "level")
            alike.setdefault((np.isnan(y).tobytes(), columns), {})[j] = y
        for key, each in alike.items():
            series, own = np.array(list(each.values())), design.columns(key[1])
            stochastic, rows = [j for j in own if not self._deterministic[j]], ~np.isnan(series[0])
            trends = design.x[:, [j for j in own if self._deterministic[j]]]
            if not stochastic:
                continue
            walking = [j for j, walks in zip(each, self._test(series, rows, trends)) if walks]
            if walking and key not in self._controls:
                suspects = np.compress(self._test(design.x.T[stochastic], rows, trends), stochastic)
                self._controls[key] = [design.x_names[j] for j in suspects]
            found.update((j, self._controls[key]) for j in walking)
        return found

    @cached_property
    def _deterministic(self) -> list[bool]:
        return [is_deterministic(column) for column in self._design.x.T]

    def _test(self, series: Array, rows: BoolArray, trends: Array) -> BoolArray:
        """Dickey and Fuller's test on the root itself, with one lag; True if it does not reject."""
        design, clock = self._design, self._design.sample.clock
        controls = Controls(np.column_stack([np.ones(len(rows)), trends]), design.effects)
        rest = residuals(np.where(rows, series, np.nan), controls)[:, rows]
        changes, count = np.diff(rest), rest.shape[1]
        now, level, earlier = changes[:, 1:], rest[:, 1:-1], changes[:, :-1]
        if clock.unit is None:
            centred = trends[rows].T - trends[rows].mean(axis=0)[:, None]
            slow = _dot(centred[:, 1:], centred[:, :-1]) > 0.9 * squares(centred)
            # A short sample rules nothing out, but a root below a half is far from one.
            limit = min((_CRITICAL + _PER_TREND * slow.sum()) / count, 0.5)
        else:
            unit = clock.unit[rows]
            level, earlier = (x * (unit[2:] == unit[:-2]) for x in (level, earlier))
            limit = _CRITICAL_IN_PANEL * count_labels(unit) / count
        # The regression of `now` on the other two, by Cramer's rule.
        cross, on_level, on_earlier = _dot(level, earlier), _dot(level, now), _dot(earlier, now)
        determinant = squares(level) * squares(earlier) - cross**2
        pull = cross * on_earlier - squares(earlier) * on_level
        slope = squares(level) * on_earlier - cross * on_level
        return pull < limit * (determinant - slope)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("kt,kt->k", a, b)
