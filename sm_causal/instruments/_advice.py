"""Which of two fits to report: the one with weights, or the one without."""

from sm_causal.instruments._regimes import Periods

# Standard errors within this factor of each other count as alike.
_ALIKE = 1.05


def percent(share: float) -> str:
    """A whole percentage, and never "-0%"."""
    return f"{round(100 * share)}%"


def weights_advice(
    ratio: float, periods: Periods, *, calm: bool, weak: bool = False, full_weak: bool = False
) -> str:
    """`ratio` is the weighted fit's standard error over the full sample's.

    `calm` says that the weights also fall with volatility; `weak` and `full_weak` that a fit's
    effective F is below its critical value, so that its standard error cannot be trusted.
    """
    gains, loses = ratio < 1 / _ALIKE, ratio > _ALIKE
    how = "more precise" if gains else "less precise" if loses else "about as precise"
    words = [
        f"The weighted fit is {how}: its standard error is {ratio:.2f} times the full sample's."
    ]
    if weak != full_weak:
        gains, loses = full_weak, weak
        words.append(
            f"Only the {'weighted fit' if weak else 'full sample'} has a weak first stage."
        )
    if periods.moved:
        words.append(
            "The two describe different periods: those with the most weight give "
            f"{percent(periods.shares.sum())} of the weighted estimate and "
            f"{percent(periods.full_shares.sum())} of the full sample's. If the effect changes over "
            "time they estimate different things, so report both."
        )
    elif weak and full_weak:
        words.append("Both have a weak first stage, so compare their robust sets instead.")
    else:
        best = "the weighted fit" if gains else "the full sample" if loses else "either"
        words.append(f"Nothing shows that they describe different periods, so report {best}.")
    if calm and (loses or periods.moved):
        words.append("fit('relevance') leaves calm out of the weights.")
    return " ".join(words)
