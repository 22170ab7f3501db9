"""From a hypothesised value to a verdict, searching again if the fit searched."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

from sm_causal.core._types import BoolArray
from sm_causal.core.inference._covariance import CovSpec
from sm_causal.core.storage._stored import Saved
from sm_causal.iv._problem import Equation, Problem
from sm_causal.iv.robust._moments import Moments, moments_of
from sm_causal.iv.robust._null_search import purged
from sm_causal.iv.robust._quadratic import Intervals
from sm_causal.iv.robust._statistics import Verdict, exact_intervals, robust_test, rotate
from sm_causal.iv.search import search_ols

TESTS = {"ar": "AR", "lm": "LM", "clr": "CLR"}


class Tester(Protocol):
    """A test of the effect. `scan` is how many directions a confidence set should first try."""

    @property
    def label(self) -> str: ...

    @property
    def searches(self) -> bool: ...

    @property
    def scan(self) -> int: ...

    @property
    def reference(self) -> Equation:
        """Sets the units in which values are scanned."""

    def __call__(self, beta0: float) -> Verdict: ...


@dataclass(frozen=True)
class LinearTester(Saved):
    """AR, LM or CLR on the rows of `mask`, or if that is None on rows found under the null."""

    problem: Problem
    mask: BoolArray | None
    outside: str
    spec: CovSpec
    test: str
    residuals: str

    _transient = ("reference", "_moments")

    @property
    def label(self) -> str:
        return TESTS[self.test]

    @property
    def searches(self) -> bool:
        return self.mask is None

    @property
    def scan(self) -> int:
        # Without heteroskedasticity, every statistic is a function of one smooth ratio.
        return 12 if self.spec.cov_type == "nonrobust" and not self.searches else 48

    @cached_property
    def reference(self) -> Equation:
        mask = self.problem.everything if self.mask is None else self.mask
        return self.problem.linear_form(mask, self.outside)

    @cached_property
    def _moments(self) -> Moments:
        return moments_of(self.reference, self.test, self.residuals, self.spec)

    def __call__(self, beta0: float) -> Verdict:
        if self.mask is None:
            rows = self.problem.tested_rows(self._search_under_null(beta0))
            equation = self.problem.linear_form(rows, self.outside)
            moments = moments_of(equation, self.test, self.residuals, self.spec)
        else:
            rows, moments = self.mask, self._moments
        return replace(robust_test(moments, beta0, self.test), rows=rows)

    def solve(self, alpha: float) -> Intervals | None:
        """The accepted values, if they have a closed form: with one instrument on given rows."""
        if self.searches or self._moments.sums.shape[1] > 1:
            return None
        return exact_intervals(self._moments, alpha)

    def _search_under_null(self, beta0: float) -> BoolArray:
        whole, fixed = self.reference, self.problem.fixed
        u, other = rotate(whole.y, whole.d, beta0)
        free = purged(other, u, whole.z, ~fixed)
        return search_ols(whole.z, free, self.problem.limits, fixed).mask
