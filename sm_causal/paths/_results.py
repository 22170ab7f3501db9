"""What every response result has."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._options import check_alpha, choice, flag, strict_keywords
from sm_causal.core._types import Array, Seed
from sm_causal.core.report._summary import Block, Summary, estimates_block
from sm_causal.paths._derived import DerivedPaths
from sm_causal.paths._drawing import Band, Drawing, aligned
from sm_causal.paths._model import NO_PREDICTION
from sm_causal.paths._plot import plot_paths
from sm_causal.paths._simultaneous import REPS, LargestT
from sm_causal.paths._smoothing import penalty_text
from sm_causal.paths._tests import PathTests

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@strict_keywords
class PathResults(PathTests, DerivedPaths):
    """Responses by outcome, state, level or treatment, and horizon, with their joint covariance.

    `_BANDS` maps the choices of `plot(bands=)` to kinds of band, each of which `_band` can give.
    """

    _BANDS: ClassVar[dict[str, tuple[str, ...]]] = {
        "both": ("simultaneous", "pointwise"),
        "pointwise": ("pointwise",),
        "simultaneous": ("simultaneous",),
        "none": (),
    }

    @property
    def irf(self) -> pd.DataFrame:
        """The responses: a row per horizon, and a column per outcome, state, and level or treatment."""
        columns, horizons = self._layout.columns(), pd.Index(self._layout.horizons, name="horizon")
        values = self.params.to_numpy().reshape(len(columns), -1).T.copy()
        return pd.DataFrame(values, horizons, columns)

    def predict(self, exog: Any = None) -> NoReturn:
        """
        Not available: responses are no model of the outcome. They are in ``irf``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> responses = fit.irf
        """
        raise InputError(f"{NO_PREDICTION}.")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        One row per response, with pointwise intervals at level ``1 - alpha``.

        The columns are ``outcome``; ``state``, ``level`` and ``treatment`` where the model has several;
        ``horizon``, ``coef``, ``std_err``, ``z``, ``pvalue``, ``lower``, ``upper`` and ``nobs``, the
        number of rows behind the estimate. With an instrument, ``fvalue`` is the first stage's F,
        conditional on the other treatments if there are any.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> int(fit.summary_frame().loc["gdp[d=0.5,h=12]", "nobs"])
        190
        """
        return self._frame(self._inference(alpha))

    def conf_band(
        self,
        alpha: float = 0.05,
        *,
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """
        :meth:`summary_frame`, with ``lower`` and ``upper`` simultaneous over horizons.

        Each band covers the whole path of one outcome, in one state and after one level or
        treatment, with probability ``1 - alpha``. Its critical value is that of the largest absolute
        t statistic. Negative horizons get a band of their own. After :meth:`smooth`, the band is widened
        wherever needed to contain that of the raw path, so it covers at least as often.

        Parameters
        ----------
        alpha : float
            The bands have level ``1 - alpha``.
        reps, seed, n_jobs, progress : optional
            The number of normal draws, their seed, the workers, and whether to show a bar.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> bool((fit.conf_band()["upper"] > fit.summary_frame()["upper"]).all())
        True
        """
        largest = LargestT.of(reps, seed, n_jobs, progress)
        lower, upper = self._band_ends(largest, alpha)
        return self._frame(self._inference(alpha) | {"lower": lower, "upper": upper})

    def _band_ends(self, largest: LargestT, alpha: float) -> tuple[Array, Array]:
        found = self._inference(alpha)
        margin, placebo = found["std_err"].copy(), self._layout.placebo
        for _, path in self._layout.paths():
            for part in filter(len, (path[placebo], path[~placebo])):
                cov = self._cov[np.ix_(part, part)]
                margin[part] *= largest.critical(cov, alpha, self._student(part, tail=True))
        lower, upper = found["coef"] - margin, found["coef"] + margin
        if self._raw is None:
            return lower, upper
        # Smoothing can remove a feature that is small beside the noise, and leave no gap to show it.
        raw_lower, raw_upper = self._raw._band_ends(largest, alpha)
        return np.minimum(lower, raw_lower), np.maximum(upper, raw_upper)

    def _summary_columns(self) -> dict[str, list[str]]:
        """The columns that follow the intervals in a summary, with a cell for each response."""
        columns = {"nobs": [str(count) for count in self._counts]}
        # Under least squares there is no first stage, and F is infinite.
        if self._fvalues is not None and np.isfinite(self._fvalues).any():
            columns["F"] = [f"{fvalue:.1f}" for fvalue in self._fvalues]
        return columns

    def _own_penalties(self) -> Array:
        """Each path's penalty; NaN if it was not smoothed, or is a combination of smooth paths."""
        columns = self._layout.columns()
        if self.penalty is None or len(self.penalty) != len(columns):
            return np.full(len(columns), np.nan)
        return self.penalty.to_numpy()

    def _blocks(self, alpha: float) -> list[Block]:
        layout, frame, blocks = self._layout, self._frame(self._inference(alpha)), []
        columns, stubs = self._summary_columns(), list(map(str, layout.horizons))
        for (labels, path), penalty in zip(layout.paths(), self._own_penalties()):
            title = layout.title(labels)
            if not np.isnan(penalty):
                title += f" (penalty {penalty_text(penalty)})"
            block = estimates_block(
                stubs, frame.iloc[path], alpha, title, "horizon", use_t=self.use_t
            )
            block.head.extend(columns)
            for row, at in zip(block.rows, path):
                row.extend(cells[at] for cells in columns.values())
            blocks.append(block)
        return blocks

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        One table per path, under the sample, the estimator and the covariance.

        Parameters
        ----------
        alpha : float
            The pointwise intervals have level ``1 - alpha``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> "Response of gdp to move = 0.5 against 0" in fit.summary().as_text()
        True
        """
        return Summary(self._title, self._all_facts(), self._blocks(alpha), self._all_notes())

    def _band(self, kind: str, alpha: float) -> pd.DataFrame:
        """A frame with `lower` and `upper`, which may be infinite, in the order of the parameters."""
        return (
            self.conf_band(alpha) if kind == "simultaneous" else self._frame(self._inference(alpha))
        )

    def _drawing(
        self, label: str, alpha: Any, bands: str = "pointwise", raw: bool = False
    ) -> Drawing:
        """This fit for `plot_paths`. Of two kinds of band, the outer is drawn at one level only."""
        levels, kinds = _levels(alpha), self._BANDS[choice("bands", bands, self._BANDS)]
        if flag("raw", raw) and self._raw is None:
            raise InputError(
                "raw=True draws the raw path behind a smooth one. Call smooth() first."
            )
        shaded = [
            Band(kind, level, *self._band(kind, level)[["lower", "upper"]].to_numpy().T)
            for kind in kinds
            for level in (levels if kind == kinds[-1] else levels[:1])
        ]
        coef, behind = self.params.to_numpy(), self._raw.params.to_numpy() if raw else None
        return Drawing(label, self._layout, coef, self.bse.to_numpy(), shaded, behind)

    def plot(
        self,
        alpha: float | Sequence[float] = 0.05,
        *,
        bands: str | None = None,
        raw: bool = False,
        other: "PathResults | None" = None,
        labels: Sequence[str] | None = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """
        Plot the responses: a panel per outcome and level or treatment, and a line per state.

        Three lines or more in a panel get bars in place of shades. A horizon whose band is far wider
        than the rest does not set the scale: a triangle marks what runs off the axes.

        Parameters
        ----------
        alpha : float or list of float
            The bands have level ``1 - alpha``; ``[0.32, 0.10]`` shades 68% and 90% bands.
        bands : {"both", "pointwise", "simultaneous", "none"}, optional
            Which bands to draw: by default "both" for one `alpha`, and "pointwise" for several. "both"
            adds one simultaneous band, at the smallest `alpha`, to the pointwise ones; states and
            `other` get the pointwise ones alone. With an instrument, "robust" draws the
            weak-instrument-robust sets.
        raw : bool
            After :meth:`smooth`, draw the raw estimates behind the smooth path.
        other : results, optional
            A second fit, drawn dashed wherever it has the same outcome, and level or treatment.
        labels : pair of str, optional
            The two fits' names in the legend.
        fig : Figure, optional
            An empty figure to draw on.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl")
        >>> figure = model.fit("aipw").plot(0.10, other=model.fit("ipw"))
        """
        if bands is None:
            bands = "both" if len(_levels(alpha)) == 1 else "pointwise"
        choice("bands", bands, self._BANDS)
        if other is not None and not isinstance(other, PathResults):
            raise InputError(f"other must be fitted responses, not {type(other).__name__}.")
        fits = [self] if other is None else [self, other]
        if labels is None:
            labels = [fit._label for fit in fits]
            labels = labels if len(set(labels)) == len(labels) else ["This fit", "Other fit"]
        elif isinstance(labels, str) or len(labels) != len(fits):
            raise InputError(f"labels must be a list of {len(fits)} name(s), one per fit.")
        fewer = "pointwise" if bands == "both" else bands
        drawings = [self._drawing(labels[0], alpha, fewer if self._layout.states else bands, raw)]
        if other is None:
            return plot_paths(drawings, fig)
        drawings = aligned([*drawings, other._drawing(labels[1], alpha, fewer)])
        if not set(drawings[0].panels) & set(drawings[1].panels):
            raise InputError(
                "The other fit shares no outcome, and level or treatment, with this one."
            )
        return plot_paths(drawings, fig, panels=drawings[0].panels)


def _levels(alpha: Any) -> list[float]:
    listed = list(alpha) if np.ndim(alpha) == 1 and len(alpha) else [alpha]
    return sorted(set(map(check_alpha, listed)))
