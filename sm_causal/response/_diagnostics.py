"""How well the score supports weighting."""

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.propensity._levels import FEW_ROWS
from sm_causal.propensity._score import Score
from sm_causal.response._fit import Problem
from sm_causal.response._weights import Contrast, Weighting

UNLIKELY = 0.025
_MOST_UNLIKELY_ROWS = 0.10
_LEAST_EFFECTIVE_SHARE = 0.25
_MOST_FACTS = 4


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


def overlap_note(problem: Problem, weighting: Weighting) -> str | None:
    """What the user should know if the weights are fragile."""
    if weighting.trim_rule == "realised" and weighting.trim > 0:
        return (
            "trim_rule='realised' drops rows by the choice that was made. It keeps controls with no "
            "treated counterpart, which biases responses towards zero where overlap is poor. Use it "
            "to replicate; otherwise prefer trim_rule='overlap' or method='overlap'."
        )
    if weighting.method == "overlap":
        return None
    found = _poor_overlap(problem)
    if not found:
        return None
    remedies = [
        "method='overlap'",
        *["method='aipw'"] * (weighting.method == "ipw"),
        f"trim={max(2 * weighting.trim, UNLIKELY):g}",
    ]
    return (
        f"Poor overlap: {'; '.join(found[:_MOST_FACTS])}. No weight was clipped, so a few rows may "
        "drive the estimates, and intervals may be too short. See overlap(), and consider "
        f"{' or '.join(remedies)}."
    )


def _poor_overlap(problem: Problem) -> list[str]:
    """The facts, worst first: the arms that a few rows carry, and then the levels seldom in reach."""
    layout, worth, unlikely = problem.layout, {}, {}
    for state, rows in zip(layout.states or [None], problem.states):
        when = f" when {layout.condition(state)}" if layout.states else ""
        for contrast, text in zip(problem.contrasts, layout.texts):
            used = rows & contrast.kept
            arms = [contrast.weight[arm] for arm in contrast.arms(used)]
            # A rare level has had its own warning.
            if min(map(len, arms)) < FEW_ROWS:
                continue
            for level, arm in zip((text, layout.baseline), arms):
                size = _effective_size(arm)
                if size < _LEAST_EFFECTIVE_SHARE * len(arm):
                    place = f"{layout.treatment} = {level}{when}"
                    fact = f"the arm at {place} is worth only {size:.1f} of its {len(arm)} rows"
                    worth[fact] = size / len(arm)
            least = problem.score.prob[used][:, [contrast.level, contrast.base]].min(axis=1)
            if (share := (least < UNLIKELY).mean()) > _MOST_UNLIKELY_ROWS:
                fact = f"{share:.0%} of rows have a probability below {UNLIKELY}"
                unlikely[f"at level {text}{when}, {fact}"] = -share
    return [fact for facts in (worth, unlikely) for fact in sorted(facts, key=facts.__getitem__)]
