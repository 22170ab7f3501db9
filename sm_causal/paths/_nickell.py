"""The check for the bias that unit effects cause in a short panel (Nickell 1981).

A unit's mean holds its shocks at all dates, and the error at t holds the responses to some of them.
The bias is minus the sum of the instrument's covariances with the error at other dates, over the
periods per unit. They are summed in three windows around t: before it, within the horizon, and beyond
it. A window counts only if its sum stands out from its noise.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sm_causal.core._errors import listing, warn
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.paths._layout import Layout

# In standard errors; past it, a 95% interval covers less than 92% of the time.
MOST_BIAS = 0.5
# The chance that noise alone makes one window of one response count, in a fit of a single path.
_CHANCE = 0.002
# With fewer periods per unit, the windows cannot be told apart.
_FEWEST_PERIODS = 6
# About what the jackknife leaves of a bias whose causes die out slowly.
_LEFT_IF_SLOW = 0.5

# For each window: its part of the `bias`, that part's `noise` over the response's error by unit, its
# `share` of the pairs of a unit's rows, and the part of its bias that the jackknife has `left`.
# All is zero for a response with no unit effects.
NICKELL_TERMS = np.dtype(
    [(name, float, 3) for name in ("bias", "noise", "share", "left")]
    + [("units", int), ("periods", float)]
)


def unit_starts(unit: IntArray) -> IntArray:
    """The first row of each unit."""
    return np.flatnonzero(np.r_[True, unit[1:] != unit[:-1]])


def nickell_terms(
    loading: Array, resid: Array, weights: Array, clock: Clock, horizon: int
) -> Array:
    """One response's `NICKELL_TERMS`. Its error is the sum of `loading` times `resid`.

    `weights` are those of the rows in their unit's mean. All three are zero on rows that are not used.
    """
    assert clock.unit is not None
    found = np.zeros((), NICKELL_TERMS)
    starts = unit_starts(clock.unit)
    sizes = np.add.reduceat(weights, starts)
    used, by_unit = sizes > 0, np.add.reduceat(loading * resid, starts)
    units = np.count_nonzero(used)
    if units < 2 or not by_unit[used].std():
        return found
    lengths = np.diff(starts, append=len(resid))
    spans = clock.step[starts + lengths - 1] - clock.step[starts] + 1
    periods = np.count_nonzero(weights) / units
    span = max(spans[used].mean() - abs(horizon), periods)
    reach = max(round(span / 4), 1)
    ahead, behind = np.clip([horizon, -horizon], 0, spans.max())
    windows = [(-behind - reach, -1), (1, ahead), (ahead + 1, ahead + reach)]

    # Lay the units end to end, so far apart that no window reaches from one into the next.
    pad = ahead + behind + reach + 1
    offsets = np.cumsum(spans + pad) - spans - pad
    places = clock.step + np.repeat(offsets - clock.step[starts], lengths)
    errors, running = np.zeros(places[-1] + 1), np.zeros(places[-1] + 1 + 2 * pad)
    errors[places], running[pad:][places] = resid * weights, loading
    np.cumsum(running, out=running)
    products = np.empty_like(errors)

    def up_to(lead: int) -> Array:
        np.multiply(errors, running[pad + lead :][: len(errors)], out=products)
        return np.add.reduceat(products, offsets)[used]

    sums = {lead: up_to(lead) for first, last in windows for lead in {first - 1, last}}
    for j, (first, last) in enumerate(windows):
        each = (sums[first - 1] - sums[last]) / sizes[used]
        found["bias"][j] = each.sum()
        found["noise"][j] = each.std() / by_unit[used].std()
        found["share"][j] = np.maximum(span - np.abs(np.arange(first, last + 1)), 0).sum() / span**2
    # Past a quarter of the span, the horizon is long in each half, whose bias then stops growing.
    long = (1 + ahead) / span
    found["left"] = _LEFT_IF_SLOW, min(long * max(4 * long, 1), 1), _LEFT_IF_SLOW
    found["units"], found["periods"] = units, periods
    return found


def responding(coef: Array, errors: Array, layout: Layout, least: float = 3) -> BoolArray:
    """Which paths have some |t| above `least`. The bias goes with the responses, so noise has none."""
    paths = layout.positions.reshape(-1, len(layout.horizons))
    large, varies = (np.abs(coef) > least * errors)[paths], errors[paths] > 0
    return np.any(large, axis=1) & np.any(varies, axis=1)


def check_nickell(
    terms: Array,
    coef: Array,
    errors: Array,
    layout: Layout,
    remedy: str,
    *,
    corrected: bool = False,
    has_unit_root: Callable[[int], bool] = lambda outcome: False,
) -> list[str]:
    """Warn where unit effects may bias a response by half its error. Returns the summary's notes.

    With `corrected`, only what the jackknife leaves is judged. `has_unit_root` says whether an
    outcome, by position, and its controls are near one; it is called only if that decides.
    """
    if not terms["units"].any():
        return []
    parts = _window_parts(terms, errors, layout)
    if corrected:
        parts *= terms["left"]
    ratios, few = np.abs(parts.sum(axis=1)), terms["periods"] < _FEWEST_PERIODS
    # Very few periods hide the bias from the residuals. So does a unit root, which also shrinks |t|.
    bound = _at_peak(terms, coef, errors, layout) * (_LEFT_IF_SLOW if corrected else 1)
    real, doubtful = (
        responding(coef, errors, layout, t).repeat(len(layout.horizons)) for t in (3, 2)
    )
    ratios = np.maximum(ratios, bound * (few & real))
    if ratios.max() <= MOST_BIAS:
        bound *= doubtful & ~few
        for outcome, own in enumerate(layout.positions):
            if bound[own].max() > MOST_BIAS and has_unit_root(outcome):
                ratios[own] = bound[own]
    at = ratios.argmax()
    if ratios[at] <= MOST_BIAS:
        return []
    which, worst = name_biased(ratios, layout)
    note = (
        f"Unit effects may {'still ' if corrected else ''}bias {which} (Nickell bias): by about "
        f"{ratios[at]:.1f} standard errors{worst}, with only {terms['periods'][at]:.0f} periods "
        f"per unit at that horizon. {remedy}"
    )
    if abs(parts[at, 0]) > max(MOST_BIAS, *np.abs(parts[at, 1:])):
        note += (
            " Earlier shocks are the main cause, so more lags among the controls would help too."
        )
    warn(note)
    return [note]


def name_biased(ratios: Array, layout: Layout) -> tuple[str, str]:
    """The responses whose bias matters, and words for the worst of them if there are several."""
    names, large = np.array(layout.names(), dtype=object), ratios > MOST_BIAS
    return listing(names[large], 3), f" for {names[ratios.argmax()]!r}" if large.sum() > 1 else ""


def _window_parts(terms: Array, errors: Array, layout: Layout) -> Array:
    """Each window's part of each response's bias, in standard errors; zero if it may be noise."""
    chance = _CHANCE / 2 / len(layout.columns())
    critical = special.stdtrit(np.maximum(terms["units"] - 1, 1), 1 - chance)
    parts = terms["bias"] / np.where(errors > 0, errors, np.inf)[:, None]
    counts = np.abs(parts) > critical[:, None] * terms["noise"]
    # The residuals have lost their own means too, which hides the windows' share of the bias.
    return parts * counts / (1 - (terms["share"] * counts).sum(axis=1, keepdims=True))


def _at_peak(terms: Array, coef: Array, errors: Array, layout: Layout) -> Array:
    """The bias in standard errors, had each response so far been as large as the largest."""
    horizons = np.array(layout.horizons)
    so_far = (horizons >= 0) & (horizons <= horizons[:, None])
    paths = np.nan_to_num(np.abs(coef)).reshape(-1, 1, len(horizons))
    sums = (paths * so_far).max(axis=2) * horizons
    scale = terms["periods"] * errors
    return sums.ravel() / np.where(scale > 0, scale, np.inf)
