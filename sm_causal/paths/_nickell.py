"""The check for the bias that unit effects cause in a short panel (Nickell 1981).

A unit's mean holds its shocks at all dates, and the error at t holds the responses to some of them.
The bias is minus the sum of the instrument's covariances with the error at other dates, over the
periods per unit (Hahn and Kuersteiner 2011). They are summed in three windows around t: before it,
within the horizon, and beyond it. A window counts only if its sum stands out from its noise.
"""

import numpy as np
from scipy import special

from sm_causal.core._errors import listing, warn
from sm_causal.core._types import Array
from sm_causal.core.inference._covariance import Clock
from sm_causal.paths._layout import Layout

# In standard errors; past it, a 95% interval covers less than 92% of the time.
MOST_BIAS = 0.5
# The chance that noise alone makes one window of one response count, in a fit of a single path.
_CHANCE = 0.002

# For each window: its part of the `bias`, that part's `noise` over the response's error by unit, its
# `share` of the pairs of a unit's rows, and the part of its bias that the jackknife has `left`.
# All is zero for a response with no unit effects.
NICKELL_TERMS = np.dtype(
    [(name, float, 3) for name in ("bias", "noise", "share", "left")]
    + [("units", int), ("periods", float)]
)


def nickell_terms(
    loading: Array, resid: Array, weights: Array, clock: Clock, horizon: int
) -> Array:
    """One response's `NICKELL_TERMS`. Its error is the sum of `loading` times `resid`.

    `weights` are those of the rows in their unit's mean. All three are zero on rows that are not used.
    """
    assert clock.unit is not None
    found = np.zeros((), NICKELL_TERMS)
    starts = np.r_[0, np.flatnonzero(np.diff(clock.unit)) + 1]
    sizes = np.add.reduceat(weights, starts)
    used, by_unit = sizes > 0, np.add.reduceat(loading * resid, starts)
    units = np.count_nonzero(used)
    if units < 2 or not by_unit.any():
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

    def up_to(lead: int) -> Array:
        return np.add.reduceat(errors * running[pad + lead :][: len(errors)], offsets)[used]

    sums = {lead: up_to(lead) for first, last in windows for lead in {first - 1, last}}
    for j, (first, last) in enumerate(windows):
        each = (sums[first - 1] - sums[last]) / sizes[used]
        found["bias"][j] = each.sum()
        found["noise"][j] = np.sqrt(units * each.var(ddof=1) / (by_unit @ by_unit))
        found["share"][j] = np.maximum(span - np.abs(np.arange(first, last + 1)), 0).sum() / span**2
        found["left"][j] = min(abs(first + last) / span, 1)
    found["units"], found["periods"] = units, periods
    return found


def nickell_ratios(terms: Array, errors: Array, layout: Layout, corrected: bool = False) -> Array:
    """Each response's rough bias in standard errors; with `corrected`, what the jackknife leaves."""
    chance = _CHANCE / 2 / (len(terms) / len(layout.horizons))
    critical = special.stdtrit(np.maximum(terms["units"] - 1, 1), 1 - chance)
    errors = np.where(errors > 0, errors, np.inf)
    parts = terms["bias"] / errors[:, None]
    counts = np.abs(parts) > critical[:, None] * terms["noise"]
    if corrected:
        parts *= terms["left"]
    # The residuals have lost their own means too, which hides the windows' share of the bias.
    return np.abs((parts * counts).sum(axis=1)) / (1 - (terms["share"] * counts).sum(axis=1))


def check_nickell(
    terms: Array, errors: Array, layout: Layout, remedy: str, corrected: bool = False
) -> list[str]:
    """Warn where unit effects may bias a response by half its error. Returns the summary's notes."""
    if not terms["units"].any():
        return []
    ratios = nickell_ratios(terms, errors, layout, corrected)
    worst = np.argsort(-ratios, kind="stable")[: np.count_nonzero(ratios > MOST_BIAS)]
    if not worst.size:
        return []
    names = layout.names()
    note = (
        f"With unit effects and only {terms['periods'][worst[0]]:.0f} periods per unit, responses "
        f"{'may still be' if corrected else 'are'} biased (Nickell bias), by up to roughly "
        f"{ratios[worst[0]]:.1f} standard errors: {listing([names[at] for at in worst], 3)}. {remedy}"
    )
    warn(note)
    return [note]
