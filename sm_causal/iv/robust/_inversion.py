"""Trace the values that a test accepts.

Values are scanned as centre + scale * tan(angle), so that both infinities are on the grid.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import optimize, special

from sm_causal.core._types import Array
from sm_causal.core.inference._resampling import parallel_map
from sm_causal.iv.robust._statistics import Verdict
from sm_causal.iv.robust._tester import Tester

_END = np.pi / 2
_ROUNDS = 6
_POINTS_PER_ROUND = 20
# In units of a normal statistic: how far from the critical value a change of subsample may matter.
_WITHIN_REACH = 1.0


class _Scan:
    """The verdicts so far, by angle."""

    def __init__(
        self, tester: Tester, alpha: float, n_jobs: int | None, progress: bool | None
    ) -> None:
        self.tester, self.alpha = tester, alpha
        self.map = partial(parallel_map, n_jobs=n_jobs, progress=progress, label="Confidence set")
        y, d = tester.reference.y, tester.reference.d
        spread = d @ d or 1.0
        self.centre = y @ d / spread
        self.scale = np.linalg.norm(y - self.centre * d) / np.sqrt(spread) or 1.0
        self.verdicts: dict[float, Verdict] = {}

    def value(self, angle: float) -> float:
        if abs(angle) == _END:
            return float(np.copysign(np.inf, angle))
        return float(self.centre + self.scale * np.tan(angle))

    def angle(self, value: Array) -> Array:
        return np.arctan((value - self.centre) / self.scale)

    def add(self, angles: Sequence[float]) -> None:
        self.verdicts.update(zip(angles, self.map(self.tester, [self.value(a) for a in angles])))

    def at(self, angle: float) -> Verdict:
        if angle not in self.verdicts:
            self.verdicts[angle] = self.tester(self.value(angle))
        return self.verdicts[angle]

    def accepts(self, angle: float) -> bool:
        return self.at(angle).pvalue > self.alpha

    def excess(self, angle: float) -> float:
        """How far the test is past rejecting, on a scale that is nearly linear in the value."""
        return float(
            special.ndtri(self.alpha / 2) - special.ndtri(max(self.at(angle).pvalue, 1e-300) / 2)
        )

    def neighbours(self) -> list[tuple[float, float]]:
        return list(pairwise(sorted(self.verdicts)))


def invert(
    tester: Tester, alpha: float, hints: Array, n_jobs: int | None, progress: bool | None
) -> tuple[list[tuple[float, float]], Array]:
    """The accepted intervals, and the (value, p-value) pairs met. `hints` are values worth trying."""
    scan = _Scan(tester, alpha, n_jobs, progress)
    grid = np.linspace(-_END, _END, tester.scan + 1)
    scan.add(np.unique(np.r_[grid, scan.angle(hints[np.isfinite(hints)])]).tolist())
    _find_narrow_pieces(scan)
    if tester.searches:
        _find_jumps(scan)
    else:
        _find_turns(scan)
    crossings = [(a, b) for a, b in scan.neighbours() if scan.accepts(a) != scan.accepts(b)]
    ends = [-np.inf] * scan.accepts(-_END)
    ends += scan.map(partial(_crossing, scan, dict(scan.verdicts)), crossings)
    ends += [np.inf] * scan.accepts(_END)
    curve = np.array([(scan.value(a), v.pvalue) for a, v in sorted(scan.verdicts.items())])
    return list(zip(ends[::2], ends[1::2])), curve


def _crossing(scan: _Scan, known: dict[float, Verdict], between: tuple[float, float]) -> float:
    """Where the verdict changes. The scan is left as it was, whichever worker runs this."""
    own = _Scan(scan.tester, scan.alpha, 1, False)
    own.verdicts = {angle: known[angle] for angle in between}
    tolerance = (1e-6 if scan.tester.searches else 1e-12) * (between[1] - between[0])

    def side(angle: float) -> float:
        return max(abs(own.excess(angle)), 1e-300) * (-1 if own.accepts(angle) else 1)

    return own.value(optimize.brentq(side, *between, xtol=max(tolerance, 1e-300), disp=False))


def _find_narrow_pieces(scan: _Scan) -> None:
    """Between two rejections, a score that changes sign may pass through an accepted sliver."""
    for a, b in scan.neighbours():
        if not scan.accepts(a) and not scan.accepts(b) and scan.at(a).score * scan.at(b).score < 0:
            steps = 6 if scan.tester.searches else 40
            optimize.brentq(lambda angle: scan.at(angle).score, a, b, maxiter=steps, disp=False)


def _find_turns(scan: _Scan) -> None:
    """Follow each peak among rejections, and each dip among acceptances, in case it crosses over."""
    angles = sorted(scan.verdicts)
    for a, b, c in zip(angles, angles[1:], angles[2:]):
        sign = -1 if scan.accepts(b) else 1
        if sign * scan.excess(b) < min(sign * scan.excess(a), sign * scan.excess(c), _WITHIN_REACH):
            optimize.minimize_scalar(
                lambda angle, sign=sign: sign * scan.excess(angle),
                bounds=(a, c),
                method="bounded",
                options={"xatol": 1e-4 * (c - a)},
            )


def _find_jumps(scan: _Scan) -> None:
    """Halve the widest stretches in which the subsample changes while the test is near rejecting."""
    for _ in range(_ROUNDS):
        doubtful = []
        for a, b in scan.neighbours():
            nearest = min(abs(scan.excess(a)), abs(scan.excess(b)))
            moved = float(np.mean(scan.at(a).rows != scan.at(b).rows))
            if scan.accepts(a) != scan.accepts(b):
                doubtful.append((b - a, (a + b) / 2))
            elif moved and nearest < _WITHIN_REACH:
                doubtful.append(
                    ((b - a) * (1 - nearest / _WITHIN_REACH) * moved**0.25, (a + b) / 2)
                )
        scan.add([middle for _, middle in sorted(doubtful, reverse=True)[:_POINTS_PER_ROUND]])
