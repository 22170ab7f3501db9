"""The summary of an IV fit."""

from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from sm_causal.core.report._summary import Block, Summary, estimates_block, format_number

if TYPE_CHECKING:
    from sm_causal.iv._results import SubsampleIVResults

_MOST_REGIMES = 12


def robust_pieces(fit: "SubsampleIVResults", alpha: float) -> list[str]:
    """The robust set, one piece per line, or why there is none."""
    if fit._record.searched and fit.method == "gmm":
        return ["none after a search"]
    if not fit._has_rows and (alpha, "clr", "null") not in fit._sets:
        return ["needs the data"]
    return fit.conf_set(alpha)._pieces()


def _comparison(fits: list["SubsampleIVResults"], alpha: float) -> Block:
    level, first = f"{100 * (1 - alpha):g}%", fits[0]
    columns = []
    for fit in fits:
        stage, critical = fit.first_stage, fit.first_stage.effective_f_critical
        low, high = fit.conf_int(alpha).loc[fit._effect]
        columns.append(
            {
                "Rows": f"{fit._kept} ({fit.share:.0%})",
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
    return Block([f"Effect of {first._effect}", *["Subsample", "Full sample"][-len(fits) :]], rows)


def _regimes(fit: "SubsampleIVResults") -> Block:
    shown = fit.regimes.iloc[:_MOST_REGIMES]
    rows = [
        [*dates, str(count), *map(format_number, slopes)]
        for dates, count, slopes in zip(
            fit._regime_dates, shown["nobs"], shown.iloc[:, 3:].to_numpy()
        )
    ]
    title = "Kept regimes, and their first-stage coefficients"
    if len(shown) < len(fit.regimes):
        title += f" (the first {len(shown)} of {len(fit.regimes)})"
    return Block(["from", "to", "rows", *shown.columns[3:]], rows, title, stubs=2)


def summarise(fit: "SubsampleIVResults", alpha: float) -> Summary:
    model, record, options = fit.model, fit._record, fit._record.options
    whole = options.chosen_by == "full"
    chosen = {"full": "all rows", "mask": "given"}.get(options.chosen_by)
    facts = [
        ("Dep. Variable", model.endog_names),
        ("Treatment", fit._effect),
        *record.facts,
        ("Method", fit.method.upper()),
        (
            "Subsample",
            chosen or f"{options.chosen_by} search, {'exact' if fit.search_exact else 'heuristic'}",
        ),
        *[("Other rows", "dropped" if options.outside == "drop" else "instruments zero")]
        * (not whole),
        *(
            (
                name,
                f"{fit.nobs} of {value}"
                if name == "No. Observations" and fit.nobs < model.nobs
                else value,
            )
            for name, value in fit._common_facts()
        ),
    ]
    blocks = [
        estimates_block(fit.params.index, fit.summary_frame(alpha), alpha),
        _comparison([fit] if whole else [fit, fit.full_sample], alpha),
        *[_regimes(fit)] * (not whole),
    ]
    notes = []
    if fit._record.searched:
        notes.append(
            "After a search, standard errors and Wald intervals hold only under strong instruments, "
            "and the subsample's F is inflated. The robust set searches again for each value; "
            "test_identification() tests the first stage."
        )
    elif options.chosen_by == "mask":
        notes.append(
            "The subsample is treated as fixed in advance, and not as chosen from these data."
        )
    if fit.first_stage.effective_f < fit.first_stage.effective_f_critical:
        notes.append("The effective F is below its critical value: rely on the robust set.")
    return Summary(record.title, facts, blocks, notes + record.notes() + fit._cautions)
