"""From a hypothesised value to a verdict, searching again if the fit searched."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from sm_causal.core._types import BoolArray
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments._problem import Equation, Problem
from sm_causal.instruments.robust._moments import Moments, moments_of, standardise
from sm_causal.instruments.robust._null_search import Purge
from sm_causal.instruments.robust._quadratic import Intervals
from sm_causal.instruments.robust._statistics import Verdict, exact_intervals, robust_test
from sm_causal.instruments.search import search_ols

TESTS = {"ar": "AR", "lm": "LM", "clr": "CLR"}
RESIDUALS = ("null", "reduced-form")


class Tester(Protocol):
    """A test of the effect. `scan` is how many directions a confidence set should first try."""

    @property
    def label(self) -> str: ...

    @property
    def searches(self) -> bool: ...

    @property
    def scan(self) -> int: ...

    def __call__(self, beta0: float) -> Verdict: ...


def units(tester: Any) -> tuple[float, float]:
    """The centre and the scale of the values worth scanning.

    A tester gives them as `units`, or else has a `reference` equation that sets them.
    """
    if hasattr(tester, "units"):
        return tester.units
    return standardise(tester.reference.y, tester.reference.d)[:2]


def _directions(spec: CovSpec) -> int:
    # Without heteroskedasticity, every statistic is a function of one smooth ratio.
    return 12 if spec.cov_type == "nonrobust" else 48


@dataclass(frozen=True)
class MomentTester(Saved):
    """AR, LM or CLR on given rows. It holds their moments and no row."""

    moments: Moments
    test: str
    scan: int

    searches = False

    @classmethod
    def of(cls, equation: Equation, spec: CovSpec, test: str, residuals: str) -> "MomentTester":
        return cls(moments_of(equation, test, residuals, spec), test, _directions(spec))

    @property
    def label(self) -> str:
        return TESTS[self.test]

    @property
    def units(self) -> tuple[float, float]:
        return self.moments.centre, self.moments.scale

    def __call__(self, beta0: float) -> Verdict:
        return robust_test(self.moments, beta0, self.test)

    def solve(self, alpha: float) -> Intervals | None:
        """The accepted values, if they have a closed form: with one instrument."""
        return None if self.moments.sums.shape[1] > 1 else exact_intervals(self.moments, alpha)


@dataclass(frozen=True, eq=False)
class Choice:
    """The rows that a search found, those that are then tested, and their moments."""

    found: BoolArray
    rows: BoolArray
    moments: Moments

    def holds(self, found: BoolArray) -> bool:
        return bool((self.found == found).all())


@dataclass(frozen=True)
class LinearTester(Saved):
    """AR, LM or CLR on the rows of `mask`, or if that is None on rows found under the null."""

    problem: Problem
    mask: BoolArray | None
    outside: str
    spec: CovSpec
    test: str
    residuals: str

    _transient = ("reference", "_on_given_rows", "_purge")

    @property
    def label(self) -> str:
        return TESTS[self.test]

    @property
    def searches(self) -> bool:
        return self.mask is None

    @property
    def scan(self) -> int:
        return 24 if self.searches else _directions(self.spec)

    @cached_property
    def reference(self) -> Equation:
        mask = self.problem.everything if self.mask is None else self.mask
        return self.problem.linear_form(mask, self.outside)

    @cached_property
    def _on_given_rows(self) -> MomentTester:
        return MomentTester.of(self.reference, self.spec, self.test, self.residuals)

    @cached_property
    def _purge(self) -> Purge:
        whole = self.reference
        return Purge(whole.y, whole.d, whole.z, ~self.problem.fixed)

    def __call__(self, beta0: float) -> Verdict:
        if self.mask is None:
            return self.judge(self.choose(beta0), beta0)
        return replace(self._on_given_rows(beta0), rows=self.mask)

    def solve(self, alpha: float) -> Intervals | None:
        """The accepted values, if they have a closed form: with one instrument on given rows."""
        return None if self.searches else self._on_given_rows.solve(alpha)

    def choose(self, beta0: float, known: Sequence[Choice] = ()) -> Choice:
        """Search under the null. `known` holds choices for values nearby, which may come again."""
        problem, z = self.problem, self.reference.z
        start = known[0].found if known else None
        found = search_ols(z, self._purge(beta0), problem.limits, problem.fixed, start=start).mask
        for choice in known:
            if choice.holds(found):
                return choice
        rows = problem.tested_rows(found)
        equation = problem.linear_form(rows, self.outside)
        return Choice(found, rows, moments_of(equation, self.test, self.residuals, self.spec))

    def judge(self, choice: Choice, beta0: float) -> Verdict:
        """The test on a choice's rows, whichever value they were found for."""
        return replace(robust_test(choice.moments, beta0, self.test), rows=choice.rows)

    def contest(self, first: Choice, second: Choice) -> Callable[[float], float]:
        """By how much the search's criterion favours the first choice, as a function of the value."""
        masked = [self.reference.z * choice.found[:, None] for choice in (first, second)]
        one, two = (z @ inverse_root(z.T @ z) for z in masked)

        def lead(beta0: float) -> float:
            target = self._purge(beta0)
            a, b = target @ one, target @ two
            return float(a @ a - b @ b)

        return lead
