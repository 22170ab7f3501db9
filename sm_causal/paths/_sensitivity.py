"""How far an omitted variable could move the responses.

An estimate that is sum(a * y), from a regression with residuals u, has a bias of at most
``|a| |u| sqrt(r_y r_d / (1 - r_d))``. For least squares that is exact (Cinelli and Hazlett 2020), and
for weighting it is a bound (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import check_alpha, number, strict_keywords
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.formula._text import split_top
from sm_causal.core.report._plotting import plain
from sm_causal.core.report._summary import Block, Displayed, Summary, format_number
from sm_causal.core.storage._stored import Saved
from sm_causal.paths._base import PathState
from sm_causal.paths._drawing import Band, Drawing
from sm_causal.paths._plot import plot_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sums(NamedTuple):
    """For each response, the sums of squares of its residuals u and of its weights a."""

    residuals: Array
    weights: Array


@dataclass(frozen=True)
class Scenario:
    """The checked arguments of `sensitivity`."""

    r2_outcome: float
    r2_treatment: float
    benchmark: list[str]
    multiple: float
    alpha: float

    @classmethod
    def read(
        cls,
        fit: PathState,
        r2_outcome: Any,
        r2_treatment: Any,
        benchmark: Any,
        multiple: Any,
        alpha: Any,
    ) -> "Scenario":
        fit._require_unchanged("sensitivity()")
        fit._require_rows("sensitivity()")
        names = [benchmark] if isinstance(benchmark, str) else benchmark
        listed = isinstance(names, list | tuple | pd.Index) and len(names) > 0
        if names is not None and not (listed and all(isinstance(name, str) for name in names)):
            raise InputError(
                f"benchmark must be a covariate's name or a list of names, not {benchmark!r}."
            )
        if number("multiple", multiple, 0) != 1 and names is None:
            raise InputError("multiple scales a benchmark's strength; name one with benchmark=.")
        return cls(
            number("r2_outcome", r2_outcome, 0, 1, "[]"),
            number("r2_treatment", r2_treatment, 0, 1, "[)"),
            [] if names is None else list(names),
            float(multiple),
            check_alpha(alpha),
        )

    def columns(self, names: Sequence[str], terms: Sequence[str]) -> BoolArray:
        """The columns that the benchmark names, by their own names or by their terms."""
        labels = np.array([[_bare(each) for each in row] for row in (names, terms)], dtype=object)
        labels[labels == "Intercept"] = None
        found = np.zeros(len(names), dtype=bool)
        for text in self.benchmark:
            for name in [text] if (labels == _bare(text)).any() else split_top(text, "+"):
                own = (labels == _bare(name)).any(axis=0)
                if not own.any():
                    known = [term for term in dict.fromkeys(terms) if term != "Intercept"]
                    raise InputError(
                        f"The benchmark {name!r} is not among the fit's covariates"
                        + (f", which are {listing(known, 20)}." if known else "; it has none.")
                    )
                found |= own
        return found

    def strength(self, sums: Sums, without: Sums | None) -> tuple[Array, Array]:
        """Each response's two shares: as given, or from its sums with the benchmark and `without`.

        These are Cinelli and Hazlett's bounds. They exceed the benchmark's own partial R-squared,
        since holding the treatment fixed makes the benchmark and the omitted variable correlated.
        """
        if without is None:
            ones = np.ones(len(sums.weights))
            return self.r2_outcome * ones, self.r2_treatment * ones
        with np.errstate(divide="ignore", invalid="ignore"):
            outcome = np.maximum(without.residuals / sums.residuals - 1, 0)
            gain = np.maximum(sums.weights / without.weights - 1, 0)
            treatment = np.minimum(self.multiple * gain, 1)
            linked = np.minimum(treatment * gain / (1 + gain - treatment), 1)
            factor = (np.sqrt(self.multiple) + np.sqrt(linked)) ** 2 / (1 - linked)
            return np.minimum(np.where(outcome == 0, 0, factor * outcome), 1), treatment


def _bare(name: str) -> str:
    return "".join(str(name).split())


def _share(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def _robustness(distance: Array, scale: Array) -> Array:
    """The equal strength at which the bound on the bias is `distance`; NaN for an exact response."""
    ratio = np.maximum(distance, 0) / np.where(scale > 0, scale, np.nan)
    return 2 * ratio / (np.sqrt(ratio**2 + 4) + ratio)


class _Bounds(Band):
    @property
    def label(self) -> str:
        return self.kind


@strict_keywords
class Sensitivity(Saved, Displayed):
    """
    What an omitted variable of a given strength could do to each response, from ``sensitivity()``.

    Attributes
    ----------
    r2_outcome, r2_treatment : Series
        The strength that was assumed. With a benchmark it differs from response to response.
    benchmark : list of str
        The covariates that set it, if any did.
    alpha : float
        The intervals have level ``1 - alpha``.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> model = smc.IPWImpulseResponse.from_formula("unemp ~ move", data, propensity="lag(move)")
    >>> bounds = model.fit("aipw").sensitivity(0.10, 0.02)
    >>> float(bounds.r2_outcome.max())
    0.1
    """

    def __init__(
        self, fit: PathState, scenario: Scenario, sums: Sums, without: Sums | None, side: str
    ) -> None:
        """`side` completes "a share of ...", for what `r2_treatment` measures."""
        outcome, treatment = scenario.strength(sums, without)
        found, index = fit._inference(scenario.alpha), fit.params.index
        coef, margin = found["coef"], found["upper"] - found["coef"]
        scale = np.sqrt(sums.residuals * sums.weights) * abs(fit._shock) + 0 * coef
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(outcome == 0, 0, outcome * treatment / (1 - treatment))
            bias = np.where(scale == 0, 0, scale * np.sqrt(factor))
        columns = {
            "coef": coef,
            "bias": bias,
            "lower": coef - bias - margin,
            "upper": coef + bias + margin,
            "robustness": _robustness(np.abs(coef), scale),
            "robustness_alpha": _robustness(np.abs(coef) - margin, scale),
        }
        self.r2_outcome = pd.Series(outcome, index, name="r2_outcome")
        self.r2_treatment = pd.Series(treatment, index, name="r2_treatment")
        self.benchmark, self.alpha = scenario.benchmark, scenario.alpha
        self._frame, self._errors = pd.DataFrame(columns, index), found["std_err"]
        self._layout, self._side, self._multiple = fit._layout, side, scenario.multiple
        self._facts = fit._all_facts()

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary_frame(self) -> pd.DataFrame:
        """
        One row per response, indexed like ``params``.

        ``bias`` is the most that the omitted variable could move ``coef``, either way. ``lower`` and
        ``upper`` are the fit's own interval, widened by that. ``robustness`` is the strength, equal
        on both sides, that could bring the estimate to zero, and ``robustness_alpha`` that which
        could bring its interval to zero; it is 0 if the interval holds zero already.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> bool(abs(fit.sensitivity(0, 0).summary_frame()["lower"] - fit.conf_int()[0]).max() < 1e-9)
        True
        """
        return self._frame.copy()

    def summary(self) -> Summary:
        """
        A table for each path, and a sentence on the strength that would overturn it.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> "Response of gdp to move = 0.5 against 0" in fit.sensitivity().summary().as_text()
        True
        """
        layout, level = self._layout, f"{100 * (1 - self.alpha):g}%"
        notes = [
            f"{layout.title(labels)}: {self._verdict(at, level)}" for labels, at in layout.paths()
        ]
        notes.append(
            f"A variable's strength is its share of the outcome's residual variance (R2 y) and of "
            f"{self._side} (R2 d). 'bias' is the most that one of the assumed strength could move the "
            f"estimate, and 'lower' and 'upper' widen the {level} interval by that. RV is the strength, "
            "equal in both, that could bring the estimate to zero, and RV CI that which could bring "
            "its interval to zero."
        )
        if self.benchmark and (idle := (self.r2_treatment < 1e-9) & (self._errors > 0)).any():
            notes.append(
                f"For {listing(idle.index[idle], 4)}, the benchmark has no share of {self._side}, so "
                "it implies no bias. That may be chance: try another, or give the two shares yourself."
            )
        if np.isinf(self._frame["bias"]).any():
            notes.append(
                "Where the bias is infinite, so strong a variable could explain all that is left of "
                "the treatment. Choose a weaker benchmark or a smaller multiple."
            )
        blocks = [self._block(layout.title(labels), at) for labels, at in layout.paths()]
        facts = [*self._facts, ("Omitted variable", self._assumed())]
        return Summary("Sensitivity to an omitted variable", facts, blocks, notes)

    def _assumed(self) -> str:
        if not self.benchmark:
            return f"R2 y = {self.r2_outcome.iloc[0]:g}, R2 d = {self.r2_treatment.iloc[0]:g}"
        times = "" if self._multiple == 1 else f"{self._multiple:g} times "
        return f"{times}as strong as {' + '.join(self.benchmark)}"

    def _block(self, title: str, path: IntArray) -> Block:
        head, table = ["horizon", "coef", "bias", "lower", "upper", "RV", "RV CI"], self._frame
        if self.benchmark:
            head += ["R2 y", "R2 d"]
            table = pd.concat([table, self.r2_outcome, self.r2_treatment], axis=1)
        rows = [
            [str(horizon), *map(format_number, values[:4]), *map(_share, values[4:])]
            for horizon, values in zip(self._layout.horizons, table.to_numpy()[path])
        ]
        return Block(head, rows, title)

    def _verdict(self, path: IntArray, level: str) -> str:
        ahead = (
            self._frame.iloc[path].set_axis(self._layout.horizons)[~self._layout.placebo].dropna()
        )
        if ahead.empty:
            return "no response from horizon 0 on has a standard error."
        shares = f"of both the outcome's residual variance and {self._side}"
        if not ahead["robustness_alpha"].any():
            at = ahead["robustness"].idxmax()
            return (
                f"every {level} interval holds zero already. An omitted variable that explained "
                f"{ahead.loc[at, 'robustness']:.1%} {shares} could bring any estimate to zero."
            )
        at = ahead["robustness_alpha"].idxmax()
        firm = ahead.index[(ahead["lower"] > 0) | (ahead["upper"] < 0)]
        left = "every interval holds zero"
        if len(firm):
            left = f"intervals still exclude zero at horizon(s) {listing(firm)}"
        return (
            f"at horizon {at}, where it is firmest, an omitted variable would have to explain "
            f"{ahead.loc[at, 'robustness']:.1%} {shares} to bring the estimate to zero, and "
            f"{ahead.loc[at, 'robustness_alpha']:.1%} to bring its {level} interval to zero. At the "
            f"assumed strength, {left}."
        )

    def plot(self, *, fig: "Figure | None" = None) -> "Figure":
        """
        Plot each path inside its bounds, and those inside the interval that allows for them.

        Parameters
        ----------
        fig : Figure, optional
            An empty figure to draw on.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> figure = fit.sensitivity().plot()
        """
        coef, bias, lower, upper = self._frame[["coef", "bias", "lower", "upper"]].to_numpy().T
        bands: list[Band] = [
            _Bounds(f"With the {100 * (1 - self.alpha):g}% interval", self.alpha, lower, upper),
            _Bounds("Bounds on the estimate", 1, coef - bias, coef + bias),
        ]
        figure = plot_paths([Drawing("Estimate", self._layout, coef, self._errors, bands)], fig)
        (fig or figure).suptitle(plain(f"Omitted variable: {self._assumed()}"), fontsize="medium")
        return figure
