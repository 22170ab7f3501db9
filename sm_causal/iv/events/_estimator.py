"""A fit that is identified by event days."""

from dataclasses import dataclass

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray
from sm_causal.instruments._estimate import Estimate, log_likelihood
from sm_causal.instruments._problem import Equation
from sm_causal.instruments._regimes import Periods
from sm_causal.instruments.robust._tester import Tester
from sm_causal.iv._estimator import Estimator
from sm_causal.iv.events._gmm import GMMTester, gmm_estimate, gmm_likelihood
from sm_causal.iv.events._problem import EventProblem, check_groups


@dataclass(frozen=True, eq=False)
class EventEstimator(Estimator):
    """Adds Lewis's GMM, and leaves the controls' coefficients out."""

    source: EventProblem

    @property
    def problem(self) -> EventProblem:
        return self.source if self.weights is None else self.source.weighted(self.weights)

    @property
    def used(self) -> BoolArray:
        return self.mask

    @property
    def _gmm(self) -> bool:
        return self.options.method == "gmm"

    def estimate(self, equation: Equation) -> Estimate:
        check_groups(self.source.events[self.mask], "subsample")
        if not self._gmm:
            return super().estimate(equation)
        return gmm_estimate(self.problem, self.mask, self.options.spec)

    def residuals(self, estimate: Estimate) -> Array:
        y, d, _ = self.problem.surprises(self.mask)
        return y - estimate.params[estimate.effect] * d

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
        return self.problem.periods()

    def likelihood(self, params: Array) -> tuple[float, Array, Array]:
        if self._gmm:
            return gmm_likelihood(params, self.problem, self.mask)
        equation = self.equation()
        return log_likelihood(params, equation.y, equation.d[:, None], equation.z)
