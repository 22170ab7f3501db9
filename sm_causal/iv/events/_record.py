"""A fit that is identified by event days."""

from dataclasses import dataclass
from typing import Any

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.instruments._estimate import Estimate, log_likelihood
from sm_causal.instruments._first_stage import first_stage_f
from sm_causal.instruments._problem import Equation
from sm_causal.instruments._regimes import Periods, periods_of, row_shares
from sm_causal.instruments.robust._tester import Tester
from sm_causal.iv._record import Record
from sm_causal.iv.events._gmm import GMMTester, gmm_estimate, gmm_likelihood, label_pieces
from sm_causal.iv.events._problem import FEWEST_DAYS, EventProblem


@dataclass(frozen=True, eq=False)
class EventRecord(Record):
    """Adds Lewis's GMM, and leaves the controls' coefficients out.

    With `authors_rule`, the estimate after a search keeps the events inside dropped stretches.
    """

    source: EventProblem
    problem: EventProblem
    authors_rule: bool = False

    title = "Identification through heteroskedasticity"

    @property
    def _gmm(self) -> bool:
        return self.options.method == "gmm"

    @property
    def param_names(self) -> list[str]:
        return [self.effect, *["feedback" + "_" * (self.effect == "feedback")] * self._gmm]

    @property
    def slope_names(self) -> list[str]:
        return ["variance gap"]

    @property
    def used(self) -> BoolArray:
        return self.mask

    def estimate(self, equation: Equation) -> Estimate:
        check_groups(self.problem.events[self.mask], "subsample")
        if not self._gmm:
            return super().estimate(equation)
        return gmm_estimate(self.problem, self.mask, self.options.spec)

    def tester(self, test: str, residuals: str) -> Tester:
        if not self._gmm:
            return super().tester(test, residuals)
        if self.searched:
            raise InputError(
                "GMM has no robust test or set after a search. Use fit('relevance'), fit('full'), "
                "a subsample fixed in advance, or method='2sls'."
            )
        return GMMTester(self.problem, self.mask, self.options.spec)

    def periods(self) -> Periods:
        # The weights enter the means too, and so do more than scale the instrument.
        equations = (self.equation(), self.source.equation(self.mask))
        shares = (row_shares(equation.z, equation.d) for equation in equations)
        return periods_of(self.problem.roots(self.mask) ** 2, *shares)

    def mark_unidentified(
        self, estimate: Estimate, equation: Equation
    ) -> tuple[Array, Array, list[str]]:
        return estimate.params, estimate.cov, []

    def likelihood(self, params: Array) -> tuple[float, Array, Array]:
        if self._gmm:
            return gmm_likelihood(params, self.problem, self.mask)
        equation = self.equation()
        return log_likelihood(params, equation.y, equation.d[:, None], equation.z)

    def residuals(self, estimate: Estimate) -> Array:
        y, d, _ = self.problem.surprises(self.mask)
        return y - estimate.params[estimate.effect] * d

    def strengths(self, fvalue: float) -> dict[str, float]:
        dummy = first_stage_f(self.problem.linear_form(self.mask), self.options.spec)
        return {"F, one-column instrument": fvalue, "F, event dummy": dummy}

    def label_pieces(self, intervals: list[tuple[float, float]], params: Any) -> list[str] | None:
        return label_pieces(intervals, *params) if self._gmm else None

    def notes(self) -> list[str]:
        notes = ["Standard errors use the one-column instrument, and robust tests the event dummy."]
        if self._gmm:
            notes = [
                "The treatment's shock is the one whose variance rises more on event days. The robust "
                "set also holds the solution with the shocks swapped, 1 / feedback. The F statistics "
                "describe 2SLS, and not GMM."
            ]
        if self.authors_rule and self.searched:
            notes.append(
                "keep_events=True keeps the events inside dropped stretches without their control "
                "days. If those stretches are volatile, 2SLS has a bias that no sample size removes."
            )
        return notes


def check_groups(events: BoolArray, where: str) -> None:
    if min(events.sum(), (~events).sum()) < FEWEST_DAYS:
        raise InputError(
            f"Too few events or control days: the {where} has {events.sum()} and {(~events).sum()}, "
            f"and needs {FEWEST_DAYS} of each."
        )
