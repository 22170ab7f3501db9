"""The values of one coefficient at which AR, minimised over the others, is below a critical value.

The series are the outcome, the treatment and then the other regressors, and a value is the tangent
of an angle. Many angles cost little more than one, and each brings its slope, so the set is traced in
a few rounds and not value by value.
"""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.instruments.robust._minimum import ARSurface

END = np.pi / 2

_EVEN = np.linspace(-END, END, 13)[:-1]
_MOST_ROUNDS = 60
_NARROWEST = 1e-9
# A piece or a gap is this narrow only by rounding, where the instruments fit almost exactly.
_SLIVER = 1e-5
# A last Newton step from this close, in units of a normal statistic, leaves only rounding.
_NEAR = 1e-6
_INSIDE = np.linspace(0, 1, 9)[1:-1]


def profile(surface: ARSurface, angles: Array) -> tuple[Array, Array]:
    """The least statistic at each angle, and its derivative in the angle."""
    count = len(surface.sums)
    spans = np.zeros((len(angles), count - 1, count))
    spans[:, :-1, 2:] = np.eye(count - 2)
    spans[:, -1, 0], spans[:, -1, 1] = np.cos(angles), -np.sin(angles)
    values, a = surface.least(spans)
    gradient = surface.gradient(a)
    return values, gradient[:, 0] * a[:, 1] - gradient[:, 1] * a[:, 0]


def accepted_angles(surface: ARSurface, critical: float) -> list[tuple[float, float]]:
    """The intervals of angles, from -END to END, whose least statistic is at most `critical`."""

    def measure(angles: Array) -> Array:
        # The statistic's square root is nearly linear in the value.
        values, slopes = profile(surface, angles)
        roots = np.sqrt(np.maximum(values, 1e-12))
        return np.array([angles, roots - np.sqrt(critical), slopes / (2 * roots)])

    known = measure(np.unique(np.r_[_EVEN, _near_estimate(surface, critical)]))
    known = np.column_stack([known, [END, *known[1:, 0]]])
    for _ in range(_MOST_ROUNDS):
        crossings, settled = _crossings(*known)
        wanted = np.concatenate([crossings[~settled], _turns(*known)])
        if not wanted.size:
            break
        known = np.hstack([known, measure(wanted)])
        known = known[:, known[0].argsort(kind="stable")]
    ends: list[float] = []
    for angle in crossings.tolist():
        if ends and angle - ends[-1] < _SLIVER:
            ends.pop()
        else:
            ends.append(angle)
    if known[1, 0] <= 0:
        ends = [-END, *ends, END]
    return list(zip(ends[::2], ends[1::2]))


def _near_estimate(surface: ARSurface, critical: float) -> Array:
    """Angles that spread about the estimate as far as a homoskedastic set would."""
    spread = np.linalg.inv(surface.signal + critical * surface.noise)[:2, :2]
    centre = -spread[0, 1] / spread[0, 0]
    width = np.sqrt(max(spread[1, 1] / spread[0, 0] - centre**2, 0))
    return np.arctan(centre + width * np.tan(_EVEN[1:]))


def _crossings(angles: Array, excess: Array, slopes: Array) -> tuple[Array, BoolArray]:
    """Newton's guess at each change of verdict between neighbours, and whether it is final."""
    left = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
    low, high = angles[left], angles[left + 1]
    nearer = left + (np.abs(excess[left + 1]) < np.abs(excess[left]))
    guess = angles[nearer] - excess[nearer] / np.where(slopes[nearer] == 0, 1e-30, slopes[nearer])
    # A step past the middle may never narrow the gap.
    inside = (low <= guess) & (guess <= high) & (np.abs(guess - angles[nearer]) < (high - low) / 2)
    settled = (inside & (np.abs(excess[nearer]) < _NEAR)) | (high - low < _NARROWEST)
    return np.where(inside, guess, (low + high) / 2), settled


def _turns(angles: Array, excess: Array, slopes: Array) -> Array:
    """Where the verdict may differ between neighbours that agree.

    That is where it would if the cubic through their values and slopes bent three times as much.
    """
    width, rise, t = np.diff(angles), np.diff(excess), _INSIDE[:, None]
    bend = t * (1 - t) * ((1 - t) * (slopes[:-1] * width - rise) - t * (slopes[1:] * width - rise))
    margin = (excess[:-1] + t * rise + 3 * bend) * np.sign(excess[:-1])
    agree = (excess[:-1] * excess[1:] > 0) & (width > _NARROWEST)
    doubtful = agree & (margin.min(axis=0) < -_NEAR)
    return (angles[:-1] + width * _INSIDE[margin.argmin(axis=0)])[doubtful]
