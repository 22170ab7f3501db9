"""Projections that are identified by event days."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import BoolArray, IntArray
from sm_causal.instruments._problem import Equation, Problem
from sm_causal.instruments._regimes import Periods
from sm_causal.iv.events._gmm import gmm_estimate
from sm_causal.iv.events._problem import EventProblem, check_groups
from sm_causal.projection._estimates import Solution, solve
from sm_causal.projection._partial import Block, Partialled, squares
from sm_causal.projection._projections import Projections


@dataclass(frozen=True, eq=False)
class EventProjections(Projections):
    """The instrument is built from the day's own treatment, anew on each horizon's rows.

    `days` is the static problem, with the fit's weights.
    """

    days: EventProblem = field(kw_only=True)

    def weighted(self) -> "EventProjections":
        days, selection = self.days, replace(self.selection.whole(), chosen_by="weighted")
        if days.too_short:
            return replace(self, selection=selection)
        weights = days.find_weights(selection.scale_weights)
        return replace(
            self, selection=replace(selection, weights=weights), days=days.weighted(weights)
        )

    def whole(self) -> "EventProjections":
        return replace(
            self, selection=self.selection.whole(), days=replace(self.days, weights=None)
        )

    def periods(self) -> Periods:
        return self.days.periods()

    def blocks(self, regressions: IntArray | None = None) -> Iterator[Block]:
        """On all rows: the problem of each regression applies the subsample itself."""
        return self.design.blocks(self.days.z, regressions)

    def _each(self, block: Block, days: EventProblem) -> Iterator[tuple[EventProblem, BoolArray]]:
        """Each regression as a static problem, and the subsample among its rows."""
        for y, d, rows in zip(block.y, block.d[block.which, 0], block.present):
            yield days.with_outcome(y, d, rows), self.selection.rows[rows]

    def partialled(self, block: Block) -> Partialled:
        rows = block.present & self.selection.rows
        y, d, z = np.zeros((3, *rows.shape))
        for j, (problem, mask) in enumerate(self._each(block, self.days)):
            if not self._too_few_days(rows[j]):
                equation = problem.equation(mask)
                y[j, rows[j]], d[j, rows[j]] = equation.y, equation.d
                z[j, rows[j]] = equation.z.sum(axis=1)
        y[squares(y) <= 1e-24 * squares(np.where(rows, block.y, 0))] = 0
        stage = np.arange(len(y))
        return Partialled(y, stage, rows, d[:, None], z[:, None], 0 * stage)

    def _too_few_days(self, rows: BoolArray) -> str | None:
        try:
            check_groups(self.days.events[rows], "horizon")
        except InputError as error:
            return str(error)
        return None

    def cause(self, parts: Partialled, stage: int) -> str:
        return self._too_few_days(parts.rows[stage]) or parts.flaw(stage)

    def solved(self, block: Block, parts: Partialled) -> tuple[Partialled, Solution]:
        """Under GMM, the instrument is the treatment's own shock: d less the feedback times y."""
        if self.method != "gmm":
            return super().solved(block, parts)
        days, subsample = self.days, self.selection.rows
        static = gmm_estimate(days, subsample, self.spec)
        shocks, z = replace(days, shock=days.d - static.params[1] * days.y), np.zeros_like(parts.y)
        for j, (problem, mask) in enumerate(self._each(block, shocks)):
            if parts.usable[j]:
                z[j, parts.rows[j]] = problem.surprises(mask)[2] * problem.roots(mask)
        size = np.sqrt(squares(z))
        unit = z / np.where(size > 0, size, 1)[:, None]
        parts = replace(parts, z=unit[:, None], controls=parts.controls + 1)
        solution = solve(parts, "2sls")
        # An error in the feedback leaves some of the outcome's shock in the instrument.
        leak = solution.resid @ (days.y * days.roots(days.everything))
        cross = np.einsum("jt,jt->j", z, parts.d[:, 0])
        slope = np.divide(leak, cross, out=np.zeros(len(z)), where=cross != 0)
        solution.influence[:, 0, subsample] -= np.outer(slope, static.influence[:, 1])
        return parts, solution

    def _tested(
        self, regressions: IntArray
    ) -> Iterator[tuple[int, tuple[EventProblem, BoolArray]]]:
        if self.method == "gmm":
            raise InputError(
                "GMM has no robust sets for dynamic effects, since its test needs the outcome on the "
                "day itself. Use method='2sls'."
            )
        for block in self.blocks(regressions):
            yield from zip(block.regressions.tolist(), self._each(block, self.days))

    def equations(self, regressions: IntArray) -> Iterator[tuple[int, Equation]]:
        return ((j, problem.linear_form(mask)) for j, (problem, mask) in self._tested(regressions))

    def problems(self, regressions: IntArray) -> Iterator[tuple[int, Problem]]:
        return ((j, problem) for j, (problem, _) in self._tested(regressions))
