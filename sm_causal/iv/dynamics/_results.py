"""The projections of a static IV fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.core.inference._constraints import inference
from sm_causal.core.report._plotting import one_axes
from sm_causal.core.report._summary import Block, Summary
from sm_causal.instruments.robust._confidence_set import ConfidenceSet
from sm_causal.paths._layout import Layout
from sm_causal.paths._model import PathModel
from sm_causal.paths._plot import plot_paths
from sm_causal.paths._results import PathResults
from sm_causal.projection._projections import Projections
from sm_causal.projection._results import IVImpulseResponseResults
from sm_causal.projection._robust import outer_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class DynamicModel(PathModel):
    """The names that statsmodels' tools look up on ``DynamicEffects.model``."""

    def __init__(self, layout: Layout, nobs: int) -> None:
        self.endog = self.exog = None
        self.nobs, self._has_rows = nobs, False
        self._endog_names, self._exog_names = layout.outcomes[0], [layout.treatment]
        self._param_names, self._terms = layout.names(), layout.terms()

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """
        Not available: call ``impulse_response`` on the static fit again.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> effects = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full").impulse_response(2)
        """
        raise InputError(
            "Dynamic effects come from a static fit, so their model cannot be fitted again. Call "
            "impulse_response() on that fit, or use IVImpulseResponse."
        )


@strict_keywords
class DynamicEffects(IVImpulseResponseResults):
    """
    The effect of the treatment at each horizon, from :meth:`SubsampleIVResults.impulse_response`.

    It has all that :class:`IVImpulseResponseResults` has.

    Attributes
    ----------
    conf_sets : dict
        The robust :class:`ConfidenceSet` at each horizon, if they were asked for.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
    >>> list(fit.impulse_response(1, robust=True).conf_sets)
    [0, 1]
    """

    _BANDS: ClassVar[dict[str, tuple[str, ...]]] = IVImpulseResponseResults._BANDS | {
        "pointwise and robust": ("robust", "pointwise")
    }
    # Format 1 kept these standard errors, and no covariance.
    _errors: Array | None = None

    def __init__(
        self,
        projections: Projections,
        layout: Layout,
        facts: Facts,
        alpha: float,
        robust: tuple[str, str],
        quiet: bool,
    ) -> None:
        model = DynamicModel(layout, len(projections.design.sample.rows))
        super().__init__(model, projections, layout, facts, quiet)
        self._title = f"Effect of {layout.treatment} on {layout.outcomes[0]}"
        self._alpha, self._robust = alpha, robust
        self.conf_sets: dict[int, ConfidenceSet] = {}

    def __repr__(self) -> str:
        return self.summary().as_text()

    @cached_property
    def _cov(self) -> Array:  # type: ignore[override]
        raise InputError(
            "This needs the covariance across horizons, which these effects were saved without. "
            "Call impulse_response() on the fit again."
        )

    def _inference(self, alpha: float = 0.05) -> dict[str, Array]:
        if self._errors is None:
            return super()._inference(alpha)
        return inference(self.params.to_numpy(), self._errors, alpha)

    def _before_removal(self) -> None:
        if self._errors is None:
            super()._before_removal()

    def _without_rows(self) -> Any:
        bare = super()._without_rows()
        bare.conf_sets = {h: found._without_rows() for h, found in self.conf_sets.items()}
        return bare

    def _add_sets(self, n_jobs: int | None, progress: bool | None) -> None:
        positions = np.flatnonzero(self._cov.diagonal() > 0)
        sets = self._all_sets(positions, (self._alpha, *self._robust), n_jobs, progress)
        self.conf_sets = {self._layout.horizons[at]: s for at, s in zip(positions, sets) if s}

    def _robust_sets(self, positions: IntArray, alpha: float) -> list[ConfidenceSet | None]:
        if self.conf_sets and alpha == self._alpha:
            return [self.conf_sets.get(self._layout.horizons[at]) for at in positions]
        return super()._robust_sets(positions, alpha)

    def _band(self, kind: str, alpha: float) -> pd.DataFrame:
        if kind != "robust" or not self.conf_sets or alpha != self._alpha:
            return super()._band(kind, alpha)
        frame = self.summary_frame()
        ends = frame[frame["std_err"] > 0][["robust_lower", "robust_upper"]]
        frame.loc[ends.index, ["lower", "upper"]] = ends.to_numpy()
        return frame

    def _derive(self, params: Array, cov: Array) -> "DynamicEffects":
        other = super()._derive(params, cov)
        other.conf_sets = {}
        return other

    def _scaled(self, c: float) -> "DynamicEffects":
        other = super()._scaled(c)
        other.conf_sets = {h: found.scale(c) for h, found in self.conf_sets.items()}
        return other

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """
        One row per horizon.

        The columns are ``horizon``, ``coef``, ``std_err``, ``z``, ``pvalue``, ``lower``, ``upper``,
        ``nobs`` and the first stage's ``fvalue``. With robust sets, ``robust_lower`` and
        ``robust_upper`` are their outer ends, and NaN where a set is empty.

        Parameters
        ----------
        alpha : float, optional
            For ``lower`` and ``upper``; by default that of the call that made these effects.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> fit.impulse_response(2).summary_frame()["nobs"].tolist()
        [200, 199, 198]
        """
        frame = super().summary_frame(self._alpha if alpha is None else alpha)
        frame = frame.drop(columns="outcome").reset_index(drop=True)
        if self.conf_sets:
            ends = [outer_ends(self.conf_sets.get(h)) for h in self._layout.horizons]
            frame[["robust_lower", "robust_upper"]] = ends
        return frame

    def summary(self, alpha: float | None = None) -> Summary:
        """
        The effects as a table, under the rows that were used and how they were chosen.

        Parameters
        ----------
        alpha : float, optional
            For the intervals; by default that of the call that made these effects.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
        >>> "ols search" in fit.impulse_response(4).summary().as_text()
        True
        """
        (block,) = self._blocks(self._alpha if alpha is None else alpha)
        rows = [[str(horizon), str(found)] for horizon, found in self.conf_sets.items()]
        sets = Block(["horizon", f"{100 * (1 - self._alpha):g}% robust set"], rows, stubs=2)
        blocks = [Block(block.head, block.rows), sets]
        return Summary(self._title, self._all_facts(), blocks, self._all_notes())

    def plot(
        self,
        alpha: float | Sequence[float] | None = None,
        *,
        bands: str | None = None,
        raw: bool = False,
        other: PathResults | None = None,
        labels: Sequence[str] | None = None,
        fig: "Figure | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """
        Plot the effects with their band. A robust band runs off the axes where it is unbounded.

        Parameters
        ----------
        alpha : float or list of float, optional
            By default that of the call that made these effects.
        bands : str, optional
            As for :meth:`IVImpulseResponseResults.plot`. The default is "pointwise", or "pointwise
            and robust" if robust sets were asked for.
        raw, other, labels, fig : optional
            As for :meth:`IVImpulseResponseResults.plot`.
        ax : Axes, optional
            Where to draw, in place of `other`, `labels` and `fig`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("relevance")
        >>> figure = fit.impulse_response(4, robust=True).plot()
        """
        alpha = self._alpha if alpha is None else alpha
        if bands is None:
            bands = "pointwise and robust" if self.conf_sets and other is None else "pointwise"
        if ax is None:
            return super().plot(alpha, bands=bands, raw=raw, other=other, labels=labels, fig=fig)
        if not (other is None and labels is None and fig is None):
            raise InputError("ax draws these effects alone, so leave out other, labels and fig.")
        return plot_paths([self._drawing(self._label, alpha, bands, raw)], ax=one_axes(ax)[1])
