"""Several fits, side by side."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from sm_causal.comparison._assembly import sheet_of
from sm_causal.comparison._columns import Style, beside, response_columns, static_column
from sm_causal.comparison._differences import read_difference
from sm_causal.comparison._fits import check_fit, param_names
from sm_causal.comparison._labels import print_names
from sm_causal.comparison._plot import plot_estimates
from sm_causal.comparison._sheet import BELOW
from sm_causal.comparison._table import ComparisonTable
from sm_causal.core._errors import InputError, listing
from sm_causal.core._limits import check_limit
from sm_causal.core._options import check_alpha, choice, flag, integer, strict_keywords
from sm_causal.core.report._plotting import plain
from sm_causal.core.storage._stored import Saved
from sm_causal.iv import SubsampleIVResults
from sm_causal.paths._plot import plot_paths
from sm_causal.paths._results import PathResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 30


@strict_keywords
def compare(fits: Any) -> "Comparison":
    """
    Put fits side by side, for a paper's table or figure.

    Parameters
    ----------
    fits : dict, list or a single fit
        Impulse responses, or else static fits, which may include statsmodels' own. A dict's keys
        name them; those in a list are numbered.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> model = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl")
    >>> both = smc.compare({"AIPW": model.fit("aipw"), "Overlap": model.fit("overlap")})
    >>> latex = both.table([4, 8, 12], labels={"gdp": "Real GDP"}).as_latex()
    >>> figure = both.plot()
    """
    if not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, Iterable) and not isinstance(fits, str) else [fits]
        fits = {f"({number})": fit for number, fit in enumerate(listed, 1)}
    named = {str(name): fit for name, fit in fits.items()}
    if not named or len(named) < len(fits):
        raise InputError("compare needs one or more fits, each with a name of its own.")
    for name, fit in named.items():
        check_fit(name, fit)
    dynamic = [name for name, fit in named.items() if isinstance(fit, PathResults)]
    if 0 < len(dynamic) < len(named):
        raise InputError(
            f"The fits must be of one kind, but {listing(dynamic)} are impulse responses and "
            f"{listing(name for name in named if name not in dynamic)} are static."
        )
    return Comparison(named)


@strict_keywords
class Comparison(Saved):
    """
    Fits side by side, from :func:`compare`. It shows as a table without stars.

    Examples
    --------
    >>> import sm_causal as smc
    >>> model = smc.SubsampleIV.from_formula("dc ~ [r ~ z1]", smc.datasets.load_euler())
    >>> both = smc.compare({"Weighted": model.fit("weighted"), "Full sample": model.fit("full")})
    >>> table = both.table(below="robust")
    """

    def __init__(self, fits: dict[str, Any]) -> None:
        self._fits = fits

    @property
    def _dynamic(self) -> bool:
        return isinstance(next(iter(self._fits.values())), PathResults)

    def _select(self, option: str, given: Any, found: Iterable[Any]) -> list[Any]:
        """What the user asks for, in their order; by default all that some fit has."""
        known = list(dict.fromkeys(found))
        if given is None:
            return known
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        chosen = list(dict.fromkeys(listed))
        unknown = [item for item in chosen if item not in known]
        if unknown or not chosen:
            cause = f"No fit has {listing(unknown)} among its {option}" if chosen else "None chosen"
            raise InputError(f"{cause}. The {option} are {listing(known, 20)}.")
        return [known[known.index(item)] for item in chosen]

    def _params(self, params: Any, horizons: Any, outcomes: Any) -> list[str]:
        if horizons is not None or outcomes is not None:
            raise InputError("Static fits have no horizons or outcomes to choose; use params=.")
        return self._select(
            "params", params, (n for f in self._fits.values() for n in param_names(f))
        )

    def _outcomes(self, outcomes: Any, params: Any) -> list[str]:
        if params is not None:
            raise InputError(
                "params is for static fits; choose responses by horizons and outcomes."
            )
        found = (y for fit in self._fits.values() for y in fit._layout.outcomes)
        return self._select("outcomes", outcomes, found)

    def table(
        self,
        horizons: Any = None,
        outcomes: Any = None,
        *,
        digits: int = 2,
        stars: bool = True,
        below: str = "se",
        labels: Mapping[Any, str] | None = None,
        alpha: float = 0.05,
        params: Any = None,
        wide: bool | None = None,
        difference: Any = None,
    ) -> ComparisonTable:
        """
        Estimates over their errors, with a foot that says how each fit was made.

        Responses get a row per outcome and horizon, and a column per fit, state and level or
        treatment. The foot has the rows, the first stage, and any fixed effects, weights and clusters.

        Parameters
        ----------
        horizons : list of int or int, optional
            The horizons to show; an int H means all of them up to H.
        outcomes : str or list of str, optional
            The outcomes to show, in order.
        digits : int
            The number of decimals.
        stars : bool
            Mark p-values below 0.10, 0.05 and 0.01. With an instrument, a dagger replaces the stars
            wherever the robust set is unbounded, so each set is computed; after a search that takes a
            moment.
        below : {"se", "ci", "robust"}
            What stands under an estimate: its error, its interval, or its weak-instrument-robust set.
        labels : dict, optional
            Print names for fits, parameters, outcomes, treatments and the foot's lines. A state or a
            level goes by its heading, such as ``"slack = True"`` or ``"move = 0.5"``.
        alpha : float
            Intervals and sets have level ``1 - alpha``.
        params : str or list of str, optional
            For static fits, the parameters to show, in order.
        wide : bool, optional
            Put the responses' outcomes side by side, and not one above the other. By default that is
            done where half or more of the table would be empty, as with fits of different outcomes.
        difference : True, "state", "treatment" or a pair, optional
            Add each later state or treatment less the first, with its error from the joint
            covariance. A pair such as ``("a", "b")`` gives a less b.

        Returns
        -------
        ComparisonTable

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> names = {"move = -0.5": "Cut", "move = 0.5": "Rise"}
        >>> list(smc.compare(fit).table([4, 8], below="ci", labels=names).as_frame())
        ['Cut', 'Rise']
        """
        style = Style(
            integer("digits", digits),
            flag("stars", stars),
            choice("below", below, BELOW),
            check_alpha(alpha),
            print_names(labels, self._fits),
        )
        pairs = read_difference(difference, self._fits)
        fits = [(style.name(name), fit, pairs[name]) for name, fit in self._fits.items()]
        if not self._dynamic:
            params = self._params(params, horizons, outcomes)
            columns = [static_column(name, fit, params, style, own) for name, fit, own in fits]
            keys = [("", name) for name in params] + [key for c in columns for key in c.cells]
            return ComparisonTable(sheet_of(columns, list(dict.fromkeys(keys)), "", style))
        outcomes = self._outcomes(outcomes, params)
        known = sorted({h for fit in self._fits.values() for h in fit._layout.horizons})
        if isinstance(horizons, Integral):
            horizons = [h for h in known if h < horizons] + [horizons]
        horizons = self._select("horizons", horizons, known)
        if wide is None:
            held = [[y in fit._layout.outcomes for y in outcomes] for _, fit, _ in fits]
            wide = bool(np.mean([row for row in held if any(row)]) <= 0.5)
        if flag("wide", wide):
            columns = [
                beside(column, style.name(y))
                for y in outcomes
                for name, fit, own in fits
                for column in response_columns(name, fit, [y], horizons, style, own)
            ]
        else:
            columns = [
                column
                for name, fit, own in fits
                for column in response_columns(name, fit, outcomes, horizons, style, own)
            ]
        if not columns:
            raise InputError("No fit has one of those outcomes at one of those horizons.")
        keys = [(y, h) for y in ([""] if wide else outcomes) for h in horizons]
        return ComparisonTable(sheet_of(columns, keys, style.name("Horizon"), style))

    def plot(
        self,
        alpha: float | Sequence[float] = 0.10,
        *,
        labels: Mapping[Any, str] | None = None,
        fig: "Figure | None" = None,
        bands: str = "pointwise",
        outcomes: Any = None,
        params: Any = None,
    ) -> "Figure":
        """
        A panel per outcome, in which each fit and state has its own colour, line style and band.

        Static fits get a panel per parameter, with an interval for each fit. It is dotted where the
        instrument is too weak for it, that is, where the robust set is unbounded.

        Parameters
        ----------
        alpha : float or list of float
            Bands and intervals have level ``1 - alpha``.
        labels : dict, optional
            Print names, as for :meth:`table`.
        fig : Figure, optional
            An empty figure to draw on.
        bands : {"pointwise", "simultaneous", "robust", "none"}
            Which bands the responses get. "robust" needs an instrument.
        outcomes : str or list of str, optional
            The responses' outcomes to draw, in order.
        params : str or list of str, optional
            For static fits, the parameters to draw: by default the effect if some fit has an
            instrument, and otherwise all.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl")
        >>> figure = smc.compare([model.fit("aipw"), model.fit("overlap")]).plot(0.32)
        """
        names, fits = print_names(labels, self._fits), self._fits
        if self._dynamic:
            outcomes = self._outcomes(outcomes, params)
            drawings = [
                fit._drawing("Estimate" if list(fits) == ["(1)"] else name, alpha, bands)
                for name, fit in fits.items()
            ]
            if len({bool(drawing.layout.levels) for drawing in drawings}) > 1:
                raise InputError(
                    "Responses to the levels of a policy and to a unit shock share no panel. "
                    "Plot them apart; table() takes both."
                )
            figure = plot_paths(drawings, fig, outcomes=outcomes, names=names)
            for ax in (fig or figure).axes:
                ax.set_xlabel(plain(names.get(ax.get_xlabel(), ax.get_xlabel())))
            return figure
        if bands != "pointwise":
            raise InputError(
                "Static fits are drawn with their usual intervals; bands is for responses."
            )
        effects = [
            d for f in fits.values() if isinstance(f, SubsampleIVResults) for d in f._effects
        ]
        params = self._params(effects or None if params is None else params, None, outcomes)
        check_limit(len(params), _MOST_PANELS, "panels", "Choose some with params=.")
        levels = sorted(set(map(check_alpha, np.ravel(alpha).tolist() or [alpha])))
        titles = {name: names.get(name, name) for name in params}
        return plot_estimates({names.get(n, n): f for n, f in fits.items()}, titles, levels, fig)

    def __repr__(self) -> str:
        return self.table(stars=False).as_text()

    def _repr_html_(self) -> str:
        return self.table(stars=False).as_html()
