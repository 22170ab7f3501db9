"""How well the score supports weighting."""

from dataclasses import replace

import numpy as np

from sm_causal.core._types import Array, BoolArray
from sm_causal.paths._layout import Layout
from sm_causal.propensity._levels import FEW_ROWS
from sm_causal.propensity._score import Score
from sm_causal.response._effects import Problem
from sm_causal.response._weights import IMPOSSIBLE, Contrast, Weighting

UNLIKELY = 0.025
_MOST_UNLIKELY_ROWS = 0.10
_LEAST_EFFECTIVE_SHARE = 0.2
_MOST_FACTS = 4
_LARGEST_TRIM_ADVISED = 0.1


def _effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    squares = float(weights @ weights)
    return float(weights.sum()) ** 2 / squares if squares else 0.0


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


def treated_overlap(
    score: Score, contrasts: list[Contrast], rows: BoolArray
) -> dict[int, dict[str, float]]:
    """The same figures by level, for the effect on the treated: every probability is the baseline's.

    Each level weights the baseline's rows in its own way, and the baseline shows the worst of them.
    """
    base = contrasts[0].base
    prob, controls = score.prob[:, base], rows & (score.codes == base)

    def figures(level: int, contrast: Contrast) -> dict[str, float]:
        own, treated = rows & (score.codes == level), rows & (contrast.sign > 0)
        return {
            "count": int(own.sum()),
            "min_prob": prob[rows].min(),
            "min_prob_chosen": prob[own].min(initial=1),
            "share_unlikely": (prob[own] < UNLIKELY).sum() / max(own.sum(), 1),
            "mean_weight": contrast.weight[own].sum() / max(treated.sum(), 1),
            "effective_n": _effective_size(contrast.weight[own]),
            "effective_baseline": _effective_size(contrast.weight[controls]),
        }

    found = {contrast.level: figures(contrast.level, contrast) for contrast in contrasts}
    worst = min(contrasts, key=lambda contrast: found[contrast.level]["effective_baseline"])
    return found | {base: figures(base, worst)}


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


def separation_matters(problem: Problem, weighting: Weighting) -> bool:
    """For the treated, perfect prediction does harm only where it rules out the baseline."""
    if not weighting.treated:
        return True
    score, rows = problem.score, problem.rows
    treated = rows & np.isin(score.codes, problem.chosen)
    return not weighting.trim and bool((score.prob[treated, problem.base] < IMPOSSIBLE).any())


def overlap_note(problem: Problem, layout: Layout, weighting: Weighting) -> str | None:
    """What the user should know if the weights are fragile."""
    if weighting.trim_rule == "realised" and weighting.trim > 0:
        return (
            "trim_rule='realised' drops rows by the choice that was made. It keeps rows with no "
            "counterpart in the other arm, which biases responses where overlap is poor. Use it to "
            "replicate; otherwise prefer trim_rule='overlap'."
        )
    if weighting.method == "overlap":
        return None
    found = _poor_overlap(problem, layout, weighting)
    if not found:
        return None
    harm = "No weight was clipped, so a few rows may drive the estimates"
    if weighting.method == "ra":
        harm = "The regression must extrapolate to those rows"
    return (
        f"Poor overlap: {'; '.join(found[:_MOST_FACTS])}. {harm}, and intervals may be too short. "
        f"See overlap(), and consider {' or '.join(_remedies(problem, layout, weighting))}."
    )


def _remedies(problem: Problem, layout: Layout, weighting: Weighting) -> list[str]:
    remedies = ["method='overlap'"]
    if weighting.treated:
        remedies = ["method='overlap' in place of estimand='treated'"]
    elif not _poor_overlap(problem, layout, replace(weighting, estimand="treated")):
        remedies.append("estimand='treated'")
    if weighting.method == "ipw":
        remedies.append("method='aipw'")
    if weighting.trim < _LARGEST_TRIM_ADVISED:
        remedies.append(f"trim={max(2 * weighting.trim, UNLIKELY):g}")
    return remedies


def _poor_overlap(problem: Problem, layout: Layout, weighting: Weighting) -> list[str]:
    """The facts, worst first: the arms that a few rows carry, and then the levels seldom in reach."""
    worth, unlikely, contrasts = {}, {}, problem.contrasts(weighting)
    for state, rows in zip(layout.states or [None], problem.states):
        when = f" when {layout.condition(state)}" if layout.states else ""
        for contrast, text in zip(contrasts, layout.texts):
            used = rows & contrast.kept
            arms = contrast.arms(used)
            counts = [int(arm.sum()) for arm in arms]
            # A rare level has had its own warning.
            if min(counts) < FEW_ROWS:
                continue
            for level, arm, count in zip((text, layout.baseline), arms, counts):
                size = _effective_size(contrast.weight[arm])
                needed = _LEAST_EFFECTIVE_SHARE * count
                if weighting.treated:
                    # Rare events leave most of the baseline with little weight, and need little of it.
                    needed = min(needed, counts[0] / 2)
                if size < needed and weighting.method != "ra":
                    place = f"{layout.treatment} = {level}{when}"
                    fact = f"the arm at {place} is worth only {size:.1f} of its {count} rows"
                    worth[fact] = size / needed
            prob, what = problem.score.prob, "rows have a probability"
            least = prob[used][:, [contrast.level, contrast.base]].min(axis=1)
            if weighting.treated:
                least, what = (
                    prob[arms[0], contrast.base],
                    "its rows give the baseline a probability",
                )
            if (share := (least < UNLIKELY).mean()) > _MOST_UNLIKELY_ROWS:
                unlikely[f"at level {text}{when}, {share:.0%} of {what} below {UNLIKELY}"] = -share
    return [fact for facts in (worth, unlikely) for fact in sorted(facts, key=facts.__getitem__)]
