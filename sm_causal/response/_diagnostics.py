"""How well the score supports weighting."""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.paths._layout import Layout
from sm_causal.propensity._levels import FEW_ROWS
from sm_causal.propensity._score import Score
from sm_causal.response._weights import Contrast, Weighting

UNLIKELY = 0.025
_MOST_UNLIKELY_ROWS = 0.10
_LEAST_EFFECTIVE_SHARE = 0.25


def _effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.size else 0.0


def level_overlap(score: Score, level: int, rows: BoolArray) -> dict[str, float]:
    """Figures for one level over some rows, before any trimming."""
    prob = score.prob[rows, level]
    realised = prob[score.codes[rows] == level]
    return {
        "count": len(realised),
        "min_prob": prob.min(),
        "min_prob_chosen": realised.min(initial=1),
        "share_unlikely": (prob < UNLIKELY).mean(),
        "mean_weight": (1 / realised).sum() / len(prob),
        "effective_n": _effective_size(1 / realised),
    }


def balance(x: Array, contrast: Contrast, rows: BoolArray) -> Array:
    """Differences between the arms' means in standard deviations, raw and weighted; (k, 2)."""
    spread = x[rows].std(axis=0)
    columns = []
    for weight in (1.0 * rows, contrast.weight * (contrast.kept & rows)):
        treated, control = weight * (contrast.sign > 0), weight * (contrast.sign < 0)
        if treated.any() and control.any():
            columns.append((treated / treated.sum() - control / control.sum()) @ x / spread)
        else:
            columns.append(np.full(x.shape[1], np.nan))
    return np.column_stack(columns)


def overlap_note(
    score: Score, contrasts: list[Contrast], rows: BoolArray, weighting: Weighting, layout: Layout
) -> str | None:
    """What the user should know if the weights are fragile."""
    if weighting.trim_rule == "realised" and weighting.trim > 0:
        return (
            "trim_rule='realised' drops rows by the choice that was made. It keeps controls with no "
            "treated counterpart, which biases responses towards zero where overlap is poor. Use it "
            "to replicate; otherwise prefer trim_rule='overlap' or method='overlap'."
        )
    if weighting.method == "overlap":
        return None
    found = []
    for contrast, text in zip(contrasts, layout.texts):
        used = rows & contrast.kept
        arms = [contrast.weight[used & (contrast.sign == sign)] for sign in (1, -1)]
        # A rare level has had its own warning.
        if min(map(len, arms)) < FEW_ROWS:
            continue
        unlikely = (
            score.prob[used][:, [contrast.level, contrast.base]].min(axis=1) < UNLIKELY
        ).mean()
        effective = min(_effective_size(arm) / len(arm) for arm in arms)
        if unlikely > _MOST_UNLIKELY_ROWS:
            found.append(
                f"at level {text}, {unlikely:.0%} of rows have a probability below {UNLIKELY}"
            )
        elif effective < _LEAST_EFFECTIVE_SHARE:
            found.append(f"at level {text}, an arm is worth only {effective:.0%} of its rows")
    if not found:
        return None
    remedies = [
        "method='overlap'",
        *["method='aipw'"] * (weighting.method == "ipw"),
        f"trim={max(2 * weighting.trim, UNLIKELY):g}",
    ]
    return (
        f"Poor overlap: {'; '.join(found)}. No weight was clipped, so a few rows may drive the "
        "estimates, and intervals may be too short. See overlap(), and consider "
        f"{' or '.join(remedies)}."
    )
