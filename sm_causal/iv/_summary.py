"""The summary of an IV fit."""

from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from sm_causal.core._types import Facts
from sm_causal.core.report._summary import Block, Summary, estimates_block, format_number
from sm_causal.instruments._advice import percent, weights_advice
from sm_causal.instruments._first_stage import least_strength
from sm_causal.instruments._regimes import Periods
from sm_causal.instruments.weights import FEWEST_ROWS
from sm_causal.iv._several import treatment_tables

if TYPE_CHECKING:
    from sm_causal.iv._results import SubsampleIVResults

_MOST_REGIMES = 12


def _no_set(fit: "SubsampleIVResults", alpha: float) -> str | None:
    """Why the fit has no robust set to show, if so."""
    if fit._estimator.searched and fit.method == "gmm":
        return "none after a search"
    if not fit._has_rows and (alpha, "clr", "null") not in fit._sets:
        return "needs the data"
    return None


def robust_pieces(fit: "SubsampleIVResults", alpha: float) -> list[str]:
    """The robust set, one piece per line, or why there is none."""
    reason = _no_set(fit, alpha)
    return [reason] if reason else fit.conf_set(alpha)._pieces()


def _is_weighted(fit: "SubsampleIVResults") -> bool:
    return fit._estimator.options.chosen_by == "weighted"


def _heading(fit: "SubsampleIVResults") -> str:
    headings = {"full": "Full sample", "weighted": "Weighted", "mask": "Subsample"}
    return headings.get(fit._estimator.options.chosen_by, "Searched")


def _comparison(fits: list["SubsampleIVResults"], alpha: float) -> Block:
    level, first = f"{100 * (1 - alpha):g}%", fits[0]
    columns = []
    for fit in fits:
        stage, critical = fit.first_stage, fit.first_stage.effective_f_critical
        low, high = fit.conf_int(alpha).loc[fit._effect]
        columns.append(
            {
                "Rows": f"{fit.nobs} (weighted)"
                if _is_weighted(fit)
                else f"{fit._kept} ({fit.share:.0%})",
                "Estimate": format_number(fit.params[fit._effect]),
                "Std. error": format_number(fit.bse[fit._effect]),
                f"{level} Wald interval": f"[{format_number(low)}, {format_number(high)}]",
                **{label: f"{value:.2f}" for label, value in fit._strengths.items()},
                "Effective F": f"{stage.effective_f:.2f}",
                "Its critical value": "does not apply" if np.isnan(critical) else f"{critical:.2f}",
            }
        )
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    heading = [f"{level} robust set ({'GMM' if first.method == 'gmm' else 'CLR'})"]
    rows += map(
        list, zip_longest(heading, *(robust_pieces(fit, alpha) for fit in fits), fillvalue="")
    )
    return Block([f"Effect of {first._effect}", *map(_heading, fits)], rows)


def _slope(value: float) -> str:
    return "none" if np.isnan(value) else format_number(value)


def _regimes(fit: "SubsampleIVResults") -> Block:
    shown = fit.regimes.iloc[:_MOST_REGIMES]
    rows = [
        [*dates, str(count), *map(_slope, slopes)]
        for dates, count, slopes in zip(
            fit._regime_dates, shown["nobs"], shown.iloc[:, 3:].to_numpy()
        )
    ]
    title = "Kept regimes, and their first-stage coefficients"
    if len(shown) < len(fit.regimes):
        title += f" (the first {len(shown)} of {len(fit.regimes)})"
    return Block(["from", "to", "rows", *shown.columns[3:]], rows, title, stubs=2)


def _periods(fit: "SubsampleIVResults") -> Block:
    firsts, lasts, counts, shares, slopes = map(list, zip(*fit._periods))
    names = fit._labels.slopes
    columns, what = {"weight": shares}, "weight"
    if fit._heavy_periods is not None:
        periods, what = Periods(*fit._heavy_periods), "estimate"
        columns = {"share": list(periods.shares), "full sample's": list(periods.full_shares)}
    rows = [
        [first, last, str(count), *map(percent, parts), *map(_slope, own)]
        for first, last, count, own, *parts in zip(firsts, lasts, counts, slopes, *columns.values())
    ]
    if sum(counts) < fit.nobs:
        rest = [percent(1 - sum(parts)) for parts in columns.values()]
        rows.append(["elsewhere", "", str(fit.nobs - sum(counts)), *rest, *[""] * len(names)])
    title = f"Where the weight lies: shares of the {what}, and first stages"
    return Block(["from", "to", "rows", *columns, *names], rows, title, stubs=2)


def _facts(fit: "SubsampleIVResults") -> Facts:
    model, estimator, options = fit.model, fit._estimator, fit._estimator.options
    search = f"{options.chosen_by} search, {'exact' if fit.search_exact else 'heuristic'}"
    chosen = {"full": "all rows", "mask": "given", "weighted": "all rows, weighted"}
    facts = [
        ("Dep. Variable", model.endog_names),
        ("Treatment" if len(fit._effects) == 1 else "Treatments", ", ".join(fit._effects)),
        *fit._labels.facts,
        ("Method", fit.method.upper()),
        ("Subsample", chosen.get(options.chosen_by, search)),
    ]
    if _is_weighted(fit):
        facts.append(("Weights", fit._weighted_by))
    elif options.chosen_by != "full":
        facts.append(("Other rows", "dropped" if options.outside == "drop" else "instruments zero"))
    if estimator.searched:
        facts.append(("Std. errors", "allow for bias" if estimator.bias_aware else "ignore bias"))
    for name, value in fit._common_facts():
        part = name == "No. Observations" and fit.nobs < model.nobs
        facts.append((name, f"{fit.nobs} of {value}" if part else value))
    return facts


def is_weak(fit: "SubsampleIVResults") -> bool:
    return fit.first_stage.effective_f < fit.first_stage.effective_f_critical


def _on_search(fit: "SubsampleIVResults") -> str:
    errors = (
        "Its standard errors allow for that: they add its distance from the weighted estimate."
        if fit._estimator.bias_aware
        else "Its standard errors ignore that, and are too small."
    )
    better = "relevance" if fit.model.nobs >= FEWEST_ROWS else "full"
    note = (
        f"Use fit({better!r}) in place of a search. A search picks rows for their own errors, which "
        f"inflates F and biases the estimate toward least squares. {errors}"
    )
    return note if fit.method == "gmm" else f"{note} Its robust set searches again for each value."


def _on_weights(fit: "SubsampleIVResults") -> str:
    if fit._heavy_periods is None:
        return "If the effect changes over time, this is its average where the weight lies."
    full = fit._full_sample
    # The F statistics describe 2SLS alone.
    weak, full_weak = (is_weak(each) and fit.method != "gmm" for each in (fit, full))
    return weights_advice(
        fit.bse[fit._effect] / full.bse[fit._effect],
        Periods(*fit._heavy_periods),
        calm=fit._estimator.options.scale_weights,
        weak=weak,
        full_weak=full_weak,
    )


def _advice(fit: "SubsampleIVResults") -> list[str]:
    """Which figures to report, and what they mean."""
    notes = []
    if fit._estimator.searched:
        notes.append(_on_search(fit))
    elif _is_weighted(fit) and fit.nobs >= FEWEST_ROWS:
        notes.append(_on_weights(fit))
    elif fit._estimator.options.chosen_by == "mask":
        notes.append(
            "The subsample is treated as fixed in advance, and not as chosen from these data."
        )
    judged = fit._weighted if fit._shows_weighted else fit
    if len(fit._effects) == 1:
        notes += _on_strength(judged, "The" if judged is fit else "The weighted fit's")
    return notes


def _on_strength(fit: "SubsampleIVResults", whose: str) -> list[str]:
    stage, count = fit.first_stage, len(fit._labels.instruments)
    least = least_strength(stage.effective_f_critical, count, 1, fit.method)
    if not stage.effective_f < least:
        return []
    bar, remedy = "its critical value", "rely on the robust set"
    if not is_weak(fit):
        bar = f"the {least:.2f} that 2SLS needs with {count} instruments"
        remedy += ", or use method='liml'"
    return [
        f"{whose} effective F is below {bar}, so standard errors and Wald intervals are "
        f"unreliable: {remedy}."
    ]


def _outside(fit: "SubsampleIVResults", alpha: float) -> list[str]:
    """A note if the robust test rejects the fit's own estimate."""
    if _no_set(fit, alpha):
        return []
    estimate, found = fit.params[fit._effect], fit.conf_set(alpha)
    if any(low <= estimate <= high for low, high in found.intervals):
        return []
    if fit._estimator.searched:
        cause = (
            "The estimate rests on the rows with the strongest first stage, while the test chooses "
            "its rows anew for each value. Either the search has biased the estimate, or the effect "
            "differs between those periods."
        )
    else:
        cause = (
            "The instruments may disagree, which test_overidentification() tests, or be weak enough "
            "to bias the estimate."
        )
    return [f"The estimate lies outside the robust set. {cause}"]


def summarise(fit: "SubsampleIVResults", alpha: float) -> Summary:
    estimator = fit._estimator
    estimates = estimates_block(fit.params.index, fit.summary_frame(alpha), alpha, use_t=fit.use_t)
    title = fit._labels.title(estimator.options.chosen_by)
    if len(fit._effects) > 1:
        blocks, notes = treatment_tables(fit, alpha)
        notes = [*_advice(fit), *notes, *fit._cautions]
        return Summary(title, _facts(fit), [estimates, *blocks], notes)
    fits, places = [fit], []
    if _is_weighted(fit):
        places = [_periods(fit)]
    elif estimator.options.chosen_by != "full":
        places = [_regimes(fit)]
    if fit._shows_weighted:
        fits.append(fit._weighted)
        places.append(_periods(fit._weighted))
    cautions = dict.fromkeys(caution for each in fits for caution in each._cautions)
    if places:
        fits.append(fit._full_sample)
    blocks = [estimates, _comparison(fits, alpha), *places]
    notes = [
        *_advice(fit),
        *_outside(fit, alpha),
        *fit._labels.notes(fit.method, estimator.searched),
        *cautions,
    ]
    return Summary(title, _facts(fit), blocks, notes)
