"""Results that follow from fitted responses: scaled, summed, combined or smoothed."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sm_causal.core._combinations import read_weights, sum_in_words
from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import flag, integer, number, strict_keywords
from sm_causal.core._types import Array
from sm_causal.core.inference._constraints import read_constraints
from sm_causal.core.inference._shared_shocks import widen
from sm_causal.paths._base import CUMULATED, Change, PathState
from sm_causal.paths._layout import Layout
from sm_causal.paths._linear import PathMap
from sm_causal.paths._scale import AlsoOne
from sm_causal.paths._smoothing import penalty_text, smoother

_R = TypeVar("_R", bound="DerivedPaths")

_SHAPES = {1: "a constant", 2: "a line", 3: "a parabola", 4: "a cubic"}


@strict_keywords
class DerivedPaths(PathState):
    """The results' door to linear maps of their paths."""

    def _derive(self: _R, params: Array, cov: Array) -> _R:
        """A copy with other estimates. It is the same fit, so it keeps its likelihood."""
        _ = self.llf
        other = copy.copy(self)
        other.params, other._cov = pd.Series(params, self.params.index), cov
        return other

    def _scaled(self: _R, c: float) -> _R:
        other = self._derive(self.params.to_numpy() * c + 0.0, self._cov * c**2)
        other._shock = self._shock * c
        other._rivals = tuple((cov * c**2, df) for cov, df in self._rivals)
        other._one_way = tuple(cov * c**2 for cov in self._one_way)
        if self._usual_cov is not None:
            other._usual_cov = self._usual_cov * c**2
        if self._raw is not None:
            other._raw = self._raw._scaled(c)
        return other

    def _mapped(self: _R, matrices: Array, change: Change, layout: Layout | None = None) -> _R:
        """A copy in which each path is a matrix times the old one, and which records `change`.

        `matrices` holds one matrix for all paths, or one for each. With a `layout` that has fewer
        paths, each reads several adjacent ones. A result's rows, F and degrees of freedom are the
        least of those behind it.
        """
        count = len((layout or self._layout).columns())
        linear = PathMap(np.broadcast_to(matrices, (count, *matrices.shape[-2:])))
        params, cov = linear.estimates(self.params.to_numpy()), linear.covariance(self._cov)
        source = self if layout is None else self._relabelled(layout, params, cov)
        other = source._derive(params, cov)
        other._changes = [tuple(each) for each in (*self._history, change)]
        other._counts = linear.least(self._counts).astype(int)
        for name, rule in [
            ("_df", linear.least),
            ("_tail_df", linear.least),
            ("_fvalues", linear.least),
            ("_variation", linear.harmonic_mean),
            ("_usual_cov", linear.covariance),
        ]:
            if getattr(self, name) is not None:
                setattr(other, name, rule(getattr(self, name)))
        other._rivals = tuple((linear.covariance(v), linear.least(df)) for v, df in self._rivals)
        other._one_way = tuple(map(linear.covariance, self._one_way))
        other._cov = widen(cov, other._df, other._rivals)
        if self._raw is not None:
            other._raw = self._raw._mapped(matrices, change, layout)
        return other

    def _relabelled(self: _R, layout: Layout, params: Array, cov: Array) -> _R:
        """A copy with other names, which its model shares since statsmodels looks them up there."""
        other = copy.copy(self)
        other._layout, other.params = layout, pd.Series(params, layout.names())
        other.model = self.model._centred_on(params, cov)
        other.model._param_names, other.model._terms = layout.names(), layout.terms()
        other.__dict__.pop("llf", None)
        return other

    @AlsoOne
    @strict_keywords
    def scale(self, c: float) -> Any:
        """
        The results for a shock `c` times as large, or in units `c` times as small.

        Used as a number, ``scale`` is 1, as for statsmodels' other likelihood models.

        Parameters
        ----------
        c : float
            What multiplies every response: 0.25 for a quarter point, or -1 for a cut.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> fit.scale(2).params.equals(2 * fit.params)
        True
        """
        if number("c", c) == 0:
            raise InputError("c must not be 0: a shock of no size has no response.")
        return self._scaled(float(c))

    def cumulate(self: _R) -> _R:
        """
        The results for the running sum of the responses over horizons, with its covariance.

        The sum starts at the first horizon, which must be 0 or 1, and no horizon may be skipped.
        Placebos are summed backwards from -1. ``nobs`` and ``fvalue`` become the smallest in each
        sum. By contrast, ``response="cumulative"`` sums the outcome's levels before the fit.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> bool(abs(fit.cumulate().irf - fit.irf.cumsum()).max(axis=None) < 1e-12)
        True
        """
        horizons = np.array(self._layout.horizons)
        skipped = sorted(set(range(min(horizons.min(), 1), horizons.max() + 1)) - {0, *horizons})
        skipped += list(range(horizons.max() + 1, 0))
        if skipped:
            raise InputError(
                f"cumulate() needs every horizon up to the last, but the fit lacks {listing(skipped)}."
            )
        same_side = np.equal.outer(horizons < 0, horizons < 0)
        sums = same_side & np.greater_equal.outer(np.abs(horizons), np.abs(horizons))
        return self._mapped(sums.astype(float), CUMULATED)

    def combine(self: _R, weights: Mapping[str, float]) -> _R:
        """
        The results for a weighted sum of the responses to several treatments.

        That is the response to a shock that moves each treatment by its weight. With
        ``[shock + shock:size]``, the weights 1 and 3 give the effect at a size of 3. The results are
        named as for one treatment; ``nobs`` and ``fvalue`` are the smallest in each sum.

        Parameters
        ----------
        weights : dict or Series
            A number for each treatment, by name. One that is left out gets 0.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> formula = "gdp ~ lags(gdp, 2) + [move + move:infl]"
        >>> fit = smc.IVImpulseResponse.from_formula(formula, data, horizons=4).fit()
        >>> fit.combine({"move": 1, "move:infl": 3}).params.index[-1]
        'gdp[h=4]'
        """
        layout = self._layout
        self._require_treatments("combine()")
        combination = read_weights(weights, layout.treatments)
        name, values = sum_in_words(combination), np.array(list(combination.values()))
        remedy = "Call it before combine()."
        other = self._mapped(
            np.kron(values, np.eye(len(layout.horizons))),
            Change("Combined", name, "combined over treatments", remedy),
            replace(layout, treatment=name, treatments=()),
        )
        other._combination = combination
        if self.bandwidth is not None:
            widths = np.asarray(self.bandwidth)[layout.positions][:, :, values != 0]
            other.bandwidth = widths.max(axis=2).ravel()
        return other

    def smooth(
        self: _R, penalty: float | None = None, *, order: int = 2, bias_aware: bool = True
    ) -> _R:
        """
        The results for smooth paths, by the penalised splines of Barnichon and Brownlees (2019).

        Each path is shrunk toward a polynomial in the horizon, which lowers its variance and adds
        bias. Placebos, and responses that are exact by construction or NaN, stay as they are.
        Horizons may have gaps. ``nobs`` and ``fvalue`` remain those of each horizon's regression.

        The errors allow for bias on average over horizons, and not at all of them at once. So
        :meth:`conf_band` contains the raw path's band, and :meth:`test_no_effect`, :meth:`test_states`
        and their like test the raw estimates. Robust bands, and Wald tests of several horizons at
        once, are refused.

        Parameters
        ----------
        penalty : float, optional
            Their lambda; 0 changes nothing. By default each path gets the one that minimises an
            estimate of its mean squared error. The results keep them in ``penalty``.
        order : {1, 2, 3, 4}
            The order of the differences that are penalised. A large penalty leaves a constant, a
            line, a parabola or a cubic.
        bias_aware : bool
            Add the squared gap between the smooth and the raw estimate to each variance. Without
            it, intervals are far too short at peaks and kinks.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> smooth = fit.smooth()
        >>> smooth.penalty.index.tolist()
        [('gdp', -0.5), ('gdp', 0.5)]
        >>> figure = smooth.plot(raw=True)
        """
        if penalty is not None:
            penalty = number("penalty", penalty, 0, ends="[)")
        order, bias_aware = integer("order", order, 1), flag("bias_aware", bias_aware)
        if order not in _SHAPES:
            raise InputError(f"order must be 1, 2, 3 or 4, not {order}.")
        if self.penalty is not None:
            raise InputError("These responses are smooth already. Call smooth() on the raw ones.")
        matrices, penalties = self._smoothers(penalty, order)
        other = self._mapped(matrices, _smoothed(penalties, penalty is None, order, bias_aware))
        other._counts, other._fvalues = self._counts, self._fvalues
        other._raw = copy.copy(self)
        other.penalty = pd.Series(penalties, self._layout.columns(), name="penalty")
        if bias_aware:
            gap = np.nan_to_num(other.params.to_numpy() - self.params.to_numpy())
            bias = np.outer(gap, gap)
            other._cov = other._cov + bias
            other._rivals = tuple((cov + bias, df) for cov, df in other._rivals)
            other._one_way = tuple(cov + bias for cov in other._one_way)
        return other

    def _wald(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        # Smoothing leaves a path's wiggles with bias and almost no variance, which this would invert.
        if self.penalty is not None:
            matrix = read_constraints(r_matrix, self.params.index)[0]
            smoothed = self._layout.positions[..., ~self._layout.placebo]
            if ((matrix[:, smoothed] != 0).any(axis=-1).sum(axis=0) > 1).any():
                raise InputError(
                    "A Wald test of several constraints on one smooth path rejects far too often, "
                    "since the errors allow for the bias of one at a time. Call it before smooth(), "
                    "or use t_test() or test_no_effect()."
                )
        return super()._wald(r_matrix, *args, **kwargs)

    def _smoothing_weights(self) -> Array:
        """Each response's weight: the treatment's explained sum of squares, or else the rows."""
        if self._variation is not None:
            return self._variation
        rows = self._counts[self._layout.positions]
        # With one weight for all levels, paths that a restriction made proportional stay so.
        return np.broadcast_to(rows.mean(axis=2, keepdims=True), rows.shape).ravel()

    def _smoothers(self, penalty: float | None, order: int) -> tuple[Array, Array]:
        """Each path's matrix, and its penalty, which is NaN if the path stays as it is."""
        layout, coef, weights = self._layout, self.params.to_numpy(), self._smoothing_weights()
        horizons, paths, needed = np.array(layout.horizons), list(layout.paths()), order + 2
        matrices = np.tile(np.eye(len(horizons)), (len(paths), 1, 1))
        penalties, short = np.full(len(paths), np.nan), []
        for j, (labels, path) in enumerate(paths):
            free = np.flatnonzero((horizons >= 0) & (self._cov.diagonal()[path] > 0))
            if len(free) >= needed:
                at = path[free]
                matrices[j][np.ix_(free, free)], penalties[j] = smoother(
                    horizons[free], coef[at], self._cov[np.ix_(at, at)], weights[at], order, penalty
                )
            elif len(free):
                short.append(layout.title(labels))
        need = f"smooth(order={order}) needs {needed} horizons from 0 on that have a standard error"
        if np.isnan(penalties).all():
            raise InputError(f"{need}, and no path has as many. Fit more horizons.")
        if short:
            warn(f"{need}. These paths have fewer, and stay as they are: {listing(short, 4)}.")
        return matrices, penalties


def _smoothed(penalties: Array, chosen: bool, order: int, bias_aware: bool) -> Change:
    ends = dict.fromkeys(penalty_text(end(penalties)) for end in (np.nanmin, np.nanmax))
    detail = f"toward {_SHAPES[order]}, penalty {' to '.join(ends)}"
    note = "Paths are smoothed by penalised splines (Barnichon and Brownlees, 2019)"
    note += ", each with the penalty of least estimated risk." if chosen else "."
    if bias_aware:
        errors = "allow for"
        note += " Each variance includes the squared gap to the raw estimate, to allow for bias."
    else:
        errors = "ignore"
        note += " The errors ignore the bias that this adds, and are often far too small."
    words = f"smoothed {detail}, with errors that {errors} its bias"
    return Change("Smoothed", detail, words, "Call it before smooth().", note)
