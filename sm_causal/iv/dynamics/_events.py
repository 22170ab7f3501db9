"""Projections that are identified by event days."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import BoolArray, IntArray
from sm_causal.iv._record import Record
from sm_causal.iv.events._record import EventRecord, check_groups
from sm_causal.projection._estimates import Solution, solve
from sm_causal.projection._partial import Partialled, squares
from sm_causal.projection._projections import Projections


@dataclass(frozen=True, eq=False)
class EventProjections(Projections):
    """The instrument is built from the day's own treatment, anew on each horizon's rows."""

    record: EventRecord

    def partialled(self, positions: IntArray) -> Partialled:
        outcomes, which = self._outcomes(positions)
        present = ~np.isnan(outcomes + self.d[which])
        rows = present & self.record.mask
        y, d, z = np.zeros((3, *rows.shape))
        for j, own in enumerate(self._fits(positions)):
            if not self._too_few_days(rows[j]):
                equation = own.equation()
                y[j, rows[j]], d[j, rows[j]] = equation.y, equation.d
                z[j, rows[j]] = equation.z.sum(axis=1)
        y[squares(y) <= 1e-24 * squares(np.where(rows, outcomes, 0))] = 0
        stage = np.arange(len(y))
        return Partialled(y, stage, rows, d, z[:, None], 0 * stage)

    def _too_few_days(self, rows: BoolArray) -> str | None:
        try:
            check_groups(self.record.problem.events[rows], "horizon")
        except InputError as error:
            return str(error)
        return None

    def _cause(self, parts: Partialled, stage: int) -> str:
        return self._too_few_days(parts.rows[stage]) or parts.flaw(stage)

    def solved(self, parts: Partialled) -> tuple[Partialled, Solution]:
        """Under GMM, the instrument is the treatment's own shock: d less the feedback times y."""
        record, problem = self.record, self.record.problem
        if record.options.method != "gmm":
            return super().solved(parts)
        static = record.estimate(record.equation())
        shock = replace(problem, shock=problem.d - static.params[1] * problem.y)
        fits = replace(self, record=replace(record, problem=shock))._fits(parts.stage)
        z = np.zeros_like(parts.d)
        for j in np.flatnonzero(parts.usable):
            own, mask = fits[j].problem, fits[j].mask
            z[j, parts.rows[j]] = own.surprises(mask)[2] * own.roots(mask)  # type: ignore[attr-defined]
        size = np.sqrt(squares(z))
        unit = z / np.where(size > 0, size, 1)[:, None]
        parts = replace(parts, z=unit[:, None], controls=parts.controls + 1)
        solution = solve(parts, "2sls")
        # An error in the feedback leaves some of the outcome's shock in the instrument.
        leak = solution.resid @ (problem.y * problem.roots(problem.everything))
        cross = np.einsum("jt,jt->j", z, parts.d)
        slope = np.divide(leak, cross, out=np.zeros(len(z)), where=cross != 0)
        solution.influence[:, record.mask] -= np.outer(slope, static.influence[:, 1])
        return parts, solution

    def records(self, positions: IntArray) -> list[Record]:
        if self.record.options.method == "gmm":
            raise InputError(
                "GMM has no robust sets for dynamic effects, since its test needs the outcome on the "
                "day itself. Use method='2sls'."
            )
        return self._fits(positions)
