"""What unrestricted and restricted responses share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError, warn
from sm_causal.core._options import check_alpha, choice, strict_keywords
from sm_causal.core._results import BaseResults
from sm_causal.core._types import Array, Facts, IntArray, Seed
from sm_causal.core.data._outcomes import RESPONSES
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.core.report._summary import Summary, estimates_block
from sm_causal.paths._layout import Layout
from sm_causal.paths._plot import BANDS, plot_responses
from sm_causal.paths._simultaneous import REPS, LargestT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sm_causal.propensity import PropensityResults


@strict_keywords
class ResponseResults(BaseResults):
    """Responses by outcome, level and horizon. `_label` names them in a legend."""

    _counts: IntArray
    _title: str
    _label: str
    _facts: Facts
    _notes: list[str]

    @property
    def _layout(self) -> Layout:
        return self.model._layout

    @property
    def propensity(self) -> "PropensityResults":
        """The fitted score."""
        return self.model.propensity

    @property
    def irf(self) -> pd.DataFrame:
        """The responses: horizons by (outcome, level)."""
        layout = self._layout
        columns = pd.MultiIndex.from_product(
            [layout.outcomes, layout.labels], names=["outcome", "level"]
        )
        values = self.params.to_numpy().reshape(len(columns), -1).T.copy()
        return pd.DataFrame(values, pd.Index(layout.horizons, name="horizon"), columns)

    def predict(self, exog: Any = None) -> Any:
        """
        Not available: weighting has no model of the outcome. Use ``propensity.predict``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> probabilities = fit.propensity.predict(data)
        """
        raise InputError(
            "Weighted responses have no model of the outcome, so they cannot predict. The responses "
            "are in irf, and propensity.predict gives the probabilities of the policy."
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        One row per response, with pointwise intervals at level ``1 - alpha``.

        The columns are ``outcome``, ``level``, ``horizon``, ``coef``, ``std_err``, ``z``,
        ``pvalue``, ``lower``, ``upper`` and ``nobs``, the number of rows behind the estimate.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> int(fit.summary_frame().loc["gdp[d=0.5,h=12]", "nobs"])
        190
        """
        return self._frame(self._inference(alpha))

    def _frame(self, inference: dict[str, Array]) -> pd.DataFrame:
        return pd.DataFrame(
            self._layout.keys() | inference | {"nobs": self._counts}, self.params.index
        )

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

        Each band covers the whole path of one outcome after one level with probability
        ``1 - alpha``. Its critical value is that of the largest absolute t statistic.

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
        largest, found = LargestT.of(reps, seed, n_jobs, progress), self._inference(alpha)
        paths = self._layout.positions.reshape(-1, len(self._layout.horizons))
        critical = [np.quantile(largest.draws(self._cov[np.ix_(p, p)]), 1 - alpha) for p in paths]
        critical = np.maximum(critical, -special.ndtri(alpha / 2)).repeat(paths.shape[1])
        margin = critical * found["std_err"]
        return self._frame(
            found | {"lower": found["coef"] - margin, "upper": found["coef"] + margin}
        )

    def _test_table(
        self,
        title: str,
        null: str,
        tests: Sequence[tuple[dict[str, Any], Array, Array]],
        largest: LargestT,
    ) -> HypothesisTable:
        """One row per (labels, values, covariance), where the values run over horizons fastest."""
        horizons, rows = self._layout.horizons, []
        for labels, values, cov in tests:
            statistic, pvalue, at = largest.test(values, cov)
            peak = horizons[at % len(horizons)]
            rows.append(labels | {"statistic": statistic, "pvalue": pvalue, "peak_horizon": peak})
        frame = pd.DataFrame(rows)
        if frame["pvalue"].isna().any():
            warn("A test is NaN, because none of its responses has a standard error.")
        notes = [
            f"Null: {null} The statistic is the largest |t|, reached at peak_horizon; its p-value "
            f"comes from {largest.reps} normal draws with the estimated correlations."
        ]
        return HypothesisTable(frame, title, self._all_facts(), notes)

    def test_no_effect(
        self,
        *,
        by: str = "outcome",
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTable:
        """
        Test that an outcome responds at no horizon, by the largest absolute t statistic.

        A Wald test over many horizons rejects far too often in samples of the usual size.

        Parameters
        ----------
        by : {"outcome", "level"}
            One test per outcome, over all levels; or one per outcome and level.
        reps, seed, n_jobs, progress : optional
            As for :meth:`conf_band`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> fit = smc.IPWImpulseResponse.from_formula("gdp ~ move", data, propensity="infl").fit()
        >>> len(fit.test_no_effect(by="level").summary_frame())
        2
        """
        layout, params = self._layout, self.params.to_numpy()
        choice("by", by, ("outcome", "level"))
        parts: list[tuple[dict[str, Any], IntArray]] = []
        for outcome, block in zip(layout.outcomes, layout.positions):
            if by == "outcome":
                parts.append(({"outcome": outcome}, block.ravel()))
            else:
                parts += [
                    ({"outcome": outcome, "level": d}, p) for d, p in zip(layout.labels, block)
                ]
        tests = [(labels, params[p], self._cov[np.ix_(p, p)]) for labels, p in parts]
        largest = LargestT.of(reps, seed, n_jobs, progress)
        return self._test_table("Test of no effect", "every response is zero.", tests, largest)

    def _all_facts(self) -> Facts:
        layout = self._layout
        return [
            ("Policy", layout.policy),
            ("Baseline", layout.levels.text(layout.base)),
            ("Response", RESPONSES[self.model.response]),
            *self._common_facts(),
            *self._facts,
        ]

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        One table per outcome and level, under the sample, the estimator and the covariance.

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
        layout, frame, blocks = self._layout, self.summary_frame(alpha), []
        for outcome, paths in zip(layout.outcomes, layout.positions):
            for j, path in enumerate(paths):
                title = f"Response of {outcome} to {layout.contrast(j)}"
                labels = list(map(str, layout.horizons))
                block = estimates_block(labels, frame.iloc[path], alpha, title, "horizon")
                block.head.append("nobs")
                for row, count in zip(block.rows, self._counts[path]):
                    row.append(str(count))
                blocks.append(block)
        return Summary(self._title, self._all_facts(), blocks, self._notes)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        bands: str = "both",
        other: "ResponseResults | None" = None,
        labels: Sequence[str] | None = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """
        Plot the responses: one row per outcome, on one scale, and one column per level.

        Parameters
        ----------
        alpha : float
            All bands have level ``1 - alpha``.
        bands : {"both", "pointwise", "simultaneous", "none"}
            Which bands to shade.
        other : results, optional
            A second fit, drawn dashed wherever it has the same outcome and level.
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
        alpha, shaded = check_alpha(alpha), BANDS[choice("bands", bands, BANDS)]
        if other is not None and not isinstance(other, ResponseResults):
            raise InputError(f"other must be fitted responses, not {type(other).__name__}.")
        fits = [self] if other is None else [self, other]
        if labels is None:
            labels = [fit._label for fit in fits]
            labels = labels if len(set(labels)) == len(labels) else ["This fit", "Other fit"]
        elif isinstance(labels, str) or len(labels) != len(fits):
            raise InputError(f"labels must be a list of {len(fits)} name(s), one per fit.")
        frames = {
            kind: self.conf_band(alpha) if kind == "simultaneous" else self.summary_frame(alpha)
            for kind in shaded
        }
        curves = [(label, fit.summary_frame(alpha)) for label, fit in zip(labels, fits)]
        return plot_responses(self._layout, curves, frames, alpha, fig)
