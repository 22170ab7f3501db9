"""Trace the values that a test accepts."""

import numpy as np
from scipy import optimize

from sm_causal.core._types import Array
from sm_causal.core.inference._resampling import parallel_map
from sm_causal.instruments.robust._quadratic import Intervals
from sm_causal.instruments.robust._scan import END, WITHIN_REACH, Scan, SearchScan
from sm_causal.instruments.robust._tester import LinearTester, Tester


def invert(
    tester: Tester, alpha: float, hints: Array, n_jobs: int | None, progress: bool | None
) -> tuple[Intervals, Array | None]:
    """The accepted intervals, and any (value, p-value) pairs met. `hints` are values worth trying."""
    scan: Scan
    if hasattr(tester, "solve") and (solved := tester.solve(alpha)) is not None:
        if n_jobs != 1 or progress is not None:
            # There is nothing to share out, but unusable options are refused all the same.
            parallel_map(float, [], n_jobs=n_jobs, progress=progress)
        return solved, None
    if isinstance(tester, LinearTester) and tester.searches:
        scan = SearchScan(tester, alpha, n_jobs, progress)
        scan.start(_grid(scan, hints))
        _find_narrow_pieces(scan, steps=4)
        scan.follow_changes()
    else:
        scan = Scan(tester, alpha, n_jobs, progress)
        scan.start(_grid(scan, hints))
        _find_narrow_pieces(scan, steps=40)
        _find_turns(scan)
    crossings = [(a, b) for a, b in scan.neighbours() if scan.accepts(a) != scan.accepts(b)]
    ends = [-np.inf] * scan.accepts(-END)
    ends += [scan.crossing(a, b) for a, b in crossings]
    ends += [np.inf] * scan.accepts(END)
    curve = np.array([(scan.value(a), v.pvalue) for a, v in sorted(scan.verdicts.items())])
    return list(zip(ends[::2], ends[1::2])), curve


def _grid(scan: Scan, hints: Array) -> list[float]:
    even = np.linspace(-END, END, scan.tester.scan + 1)
    return np.unique(np.r_[even, scan.angle(hints[np.isfinite(hints)])]).tolist()


def _find_narrow_pieces(scan: Scan, steps: int) -> None:
    """Between two rejections, a score that changes sign may pass through an accepted sliver."""
    for a, b in scan.neighbours():
        if not scan.accepts(a) and not scan.accepts(b) and scan.at(a).score * scan.at(b).score < 0:
            optimize.brentq(lambda angle: scan.at(angle).score, a, b, maxiter=steps, disp=False)


def _find_turns(scan: Scan) -> None:
    """Follow each peak among rejections, and each dip among acceptances, in case it crosses over."""
    angles = sorted(scan.verdicts)
    for a, b, c in zip(angles, angles[1:], angles[2:]):
        sign = -1 if scan.accepts(b) else 1

        def margin(angle: float, sign: int = sign) -> float:
            return sign * scan.excess(scan.at(angle))

        if margin(b) < min(margin(a), margin(c), WITHIN_REACH):
            tolerance = {"xatol": 1e-4 * (c - a)}
            optimize.minimize_scalar(margin, bounds=(a, c), method="bounded", options=tolerance)
