"""A test's verdicts along the line of values.

Values are scanned as centre + scale * tan(angle), so that both infinities are on the grid.
"""

from bisect import bisect, insort
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from sm_causal.core._types import Array
from sm_causal.core.inference._resampling import parallel_map
from sm_causal.instruments.robust._statistics import Verdict
from sm_causal.instruments.robust._tester import Choice, LinearTester, Tester, units

END = np.pi / 2
# In units of a normal statistic: how far from the critical value a closer look may matter.
WITHIN_REACH = 2.0

_ROUNDS = 6
_SEARCHES_PER_ROUND = 6
# A change of rows is placed to within this angle.
_JUMP = 1e-10
# No narrower gap between two neighbours is searched twice.
_WIDTH = 1e-6


class Scan:
    """The verdicts so far, by angle."""

    def __init__(
        self, tester: Tester, alpha: float, n_jobs: int | None, progress: bool | None
    ) -> None:
        self.tester, self.alpha = tester, alpha
        self._map = partial(parallel_map, n_jobs=n_jobs, progress=progress, label="Confidence set")
        self.centre, self.scale = units(tester)
        self.verdicts: dict[float, Verdict] = {}

    def value(self, angle: float) -> float:
        if abs(angle) == END:
            return float(np.copysign(np.inf, angle))
        return float(self.centre + self.scale * np.tan(angle))

    def angle(self, value: Array) -> Array:
        return np.arctan((value - self.centre) / self.scale)

    def start(self, angles: Sequence[float]) -> None:
        """Test at angles that run from one infinity to the other."""
        self.verdicts.update(zip(angles, self._map(self.tester, [self.value(a) for a in angles])))

    def at(self, angle: float) -> Verdict:
        if angle not in self.verdicts:
            self.verdicts[angle] = self._test(angle)
        return self.verdicts[angle]

    def _test(self, angle: float) -> Verdict:
        return self.tester(self.value(angle))

    def accepts(self, angle: float) -> bool:
        return self.at(angle).pvalue > self.alpha

    def excess(self, verdict: Verdict) -> float:
        """How far the test is past rejecting, on a scale that is nearly linear in the value."""
        return float(special.ndtri(self.alpha / 2) - special.ndtri(max(verdict.pvalue, 1e-300) / 2))

    def neighbours(self) -> list[tuple[float, float]]:
        return list(pairwise(sorted(self.verdicts)))

    def crossing(self, a: float, b: float) -> float:
        """The value at which the verdict changes, between two neighbours."""

        def side(angle: float) -> float:
            size = max(abs(self.excess(self.at(angle))), 1e-300)
            return -size if self.accepts(angle) else size

        xtol = max(1e-12 * (b - a), 1e-300)
        return self.value(optimize.brentq(side, a, b, xtol=xtol, disp=False))


class SearchScan(Scan):
    """The scan of a test that searches for each value. Rows found at two neighbours hold between them.

    Where two neighbours' rows differ, one search at the value where their criteria tie either finds
    better rows or shows that the one set gives way to the other there (Eisner and Severance 1976).
    """

    tester: LinearTester

    def __init__(
        self, tester: LinearTester, alpha: float, n_jobs: int | None, progress: bool | None
    ) -> None:
        super().__init__(tester, alpha, n_jobs, progress)
        self._choices: dict[float, Choice] = {}
        self._angles: list[float] = []
        self._doubts: dict[tuple[float, float], float] = {}

    def _keep(self, angle: float, choice: Choice) -> None:
        if angle not in self._choices:
            insort(self._angles, angle)
        self._choices[angle] = choice
        self.verdicts[angle] = self.tester.judge(choice, self.value(angle))

    def _beside(self, angle: float) -> list[Choice]:
        place = bisect(self._angles, angle)
        return [self._choices[a] for a in self._angles[max(place - 1, 0) : place + 1]]

    def _search(self, angles: Sequence[float]) -> list[Choice]:
        jobs = [(self.value(angle), self._beside(angle)) for angle in angles]
        return self._map(partial(_choose, self.tester), jobs)

    def start(self, angles: Sequence[float]) -> None:
        """Each batch of searches starts from the rows of the last. The infinities share theirs."""
        for part in (angles[:-1:4], angles[2:-1:4], angles[1:-1:2]):
            for angle, choice in zip(part, self._search(part)):
                self._keep(angle, choice)
            self._keep(END, self._choices[-END])

    def _test(self, angle: float) -> Verdict:
        left, right = beside = self._beside(angle)
        same = left.holds(right.found)
        self._keep(angle, left if same else self.tester.choose(self.value(angle), beside))
        return self.verdicts[angle]

    def crossing(self, a: float, b: float) -> float:
        return self.value((a + b) / 2) if b - a <= 3 * _JUMP else super().crossing(a, b)

    def follow_changes(self) -> None:
        """Settle each change of rows where the verdict changes, and the likeliest few where it might."""
        rounds = _ROUNDS
        while True:
            doubts = {gap: self._doubt(*gap) for gap in self.neighbours()}
            gaps = [gap for gap, doubt in doubts.items() if doubt == np.inf]
            if not gaps and rounds:
                rounds -= 1
                gaps = [gap for gap, doubt in doubts.items() if doubt > 0]
                gaps = sorted(gaps, key=doubts.__getitem__)[-_SEARCHES_PER_ROUND:]
            if not gaps:
                return
            self._split(gaps)

    def _doubt(self, a: float, b: float) -> float:
        """How much a search between two neighbours may change the set."""
        if (a, b) not in self._doubts:
            left, right = self._choices[a], self._choices[b]
            moved = float(np.mean(left.found != right.found))
            if not moved or b - a <= 3 * _JUMP:
                doubt = 0.0
            elif self.accepts(a) != self.accepts(b):
                doubt = np.inf
            else:
                swapped = (
                    self.tester.judge(left, self.value(b)),
                    self.tester.judge(right, self.value(a)),
                )
                sign = -1 if self.accepts(a) else 1
                nearest = min(sign * self.excess(v) for v in (self.at(a), self.at(b), *swapped))
                doubt = (b - a) * min(1 - nearest / WITHIN_REACH, 1.5) * moved**0.25
            self._doubts[a, b] = doubt
        return self._doubts[a, b]

    def _split(self, gaps: list[tuple[float, float]]) -> None:
        ties = [self._tie(a, b) for a, b in gaps]
        angles = [(a + b) / 2 if tie is None else tie for (a, b), tie in zip(gaps, ties)]
        for (a, b), tie, angle, found in zip(gaps, ties, angles, self._search(angles)):
            left, right = self._choices[a], self._choices[b]
            settled = tie is not None and (left.holds(found.found) or right.holds(found.found))
            if settled or b - a < _WIDTH:
                self._keep(max(angle - _JUMP, a), left)
                self._keep(min(angle + _JUMP, b), right)
            else:
                self._keep(angle, found)

    def _tie(self, a: float, b: float) -> float | None:
        """Where the criteria of two neighbours' rows cross. After a heuristic search they may not."""
        contest = self.tester.contest(self._choices[a], self._choices[b])
        if not contest(self.value(a)) > 0 > contest(self.value(b)):
            return None
        tie = optimize.brentq(lambda x: contest(self.value(x)), a, b, xtol=_JUMP / 2, disp=False)
        return tie if a < tie < b else None


def _choose(tester: LinearTester, job: tuple[float, list[Choice]]) -> Choice:
    return tester.choose(*job)
