"""Fitted projections."""

import copy
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError, warn
from sm_causal.core._options import check_alpha, choice, strict_keywords
from sm_causal.core._types import Facts, IntArray, Seed
from sm_causal.core.inference._resampling import parallel_map
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.instruments._overidentification import hansen_j
from sm_causal.instruments.robust._confidence_set import ConfidenceSet, hints
from sm_causal.instruments.robust._tester import TESTS
from sm_causal.paths._layout import Layout
from sm_causal.paths._model import PathModel
from sm_causal.paths._results import PathResults
from sm_causal.paths._simultaneous import REPS
from sm_causal.projection import _cautions, _facts
from sm_causal.projection._estimates import short_sample_factor
from sm_causal.projection._projections import Projections

RESIDUALS = ("null", "reduced-form")
_LABELS = {"weighted": "Weighted", "ols": "Searched", "fgls": "Searched", "mask": "Subsample"}


@strict_keywords
class IVImpulseResponseResults(PathResults):
    """
    A fitted :class:`IVImpulseResponse`.

    Attributes
    ----------
    params : Series
        The responses to a unit of the treatment, named like ``y[h=12]`` or ``y[state=True,h=12]``.
    nobs : int
        The rows behind any of them; :meth:`summary_frame` has each one's own count.
    bandwidth : ndarray or None
        Each response's bandwidth, under a kernel covariance.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> fit = smc.IVImpulseResponse.from_formula("y + d ~ [d ~ z1]", data, horizons=4).fit()
    >>> float(fit.params["d[h=0]"]), fit.irf.shape
    (1.0, (5, 2))
    """

    _row_attrs = ("_projections",)
    _BANDS: ClassVar[dict[str, tuple[str, ...]]] = PathResults._BANDS | {"robust": ("robust",)}
    # The test and the residuals of the robust sets in plots and tables.
    _robust = ("clr", "null")

    def __init__(
        self,
        model: PathModel,
        projections: Projections,
        layout: Layout,
        facts: Facts,
        quiet: bool = False,
    ) -> None:
        found, record = projections.estimate(), projections.record
        self._notes = _cautions.check(projections, found, layout, quiet)
        super().__init__(
            model._centred_on(found.coef, found.cov),
            found.coef,
            found.cov,
            record.options.spec,
            bandwidth=found.bandwidths,
            nobs=int(found.used.sum()),
            df_resid=np.inf,
            df=found.df,
        )
        self._projections, self._layout, self._searched = projections, layout, record.searched
        self._counts, self._fvalues, self.method = found.nobs, found.fvalues, record.options.method
        self._tail_df, self._state_notes = (
            found.tail_df,
            _cautions.weak_states(record, found, layout),
        )
        # J has its own kernel variance, which marked persistence makes too small as well.
        marked = (found.persistence > 1.5) & (found.tail_df is not None)
        factor = short_sample_factor(found.persistence, np.maximum(found.nobs, 1))
        self._j_factor = np.where(marked, factor, 1)
        self._sets: dict[tuple[float, str, str], dict[int, ConfidenceSet]] = {}
        plain = not np.isfinite(found.fvalues).any()
        self._title = "Local projections" if plain else "Local projections with an instrument"
        estimator = "OLS" if plain else self.method.upper()
        self._label = _LABELS.get(record.options.chosen_by, estimator)
        self._facts = [
            *facts,
            *record.facts,
            ("Method", estimator),
            *_facts.sample_facts(record, found),
            *_facts.covariance_facts(projections, found),
        ]

    def _common_facts(self) -> Facts:
        return []

    def _blocks(self, alpha: float) -> list[Any]:
        shown = self
        if self._fvalues is not None and not np.isfinite(self._fvalues).any():
            shown = copy.copy(self)
            shown._fvalues = None
        return PathResults._blocks(shown, alpha)

    def _without_rows(self) -> Any:
        bare = super()._without_rows()
        bare._sets = {
            key: {at: found._without_rows() for at, found in sets.items()}
            for key, sets in self._sets.items()
        }
        return bare

    def _regressions(self, what: str) -> Projections:
        self._require_rows(what)
        return self._projections

    @property
    def weights(self) -> pd.Series:
        """Each row's weight, at most 1; for fits without weights, 1 on the subsample and else 0."""
        record = self._regressions("weights").record
        weights = record.mask if record.weights is None else record.weights
        return pd.Series(weights.astype(float), record.sample.index, name="weights")

    @property
    def subsample(self) -> pd.Series:
        """For each row, whether it was kept, or has a weight of at least a half."""
        record = self._regressions("subsample").record
        return pd.Series(record.kept, record.sample.index, name="subsample", copy=True)

    def _all_sets(
        self,
        positions: IntArray,
        key: tuple[float, str, str],
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> list[ConfidenceSet | None]:
        """The robust sets at some positions; None where there is no estimate. They are kept."""
        if self._cumulated:
            raise InputError(
                "A sum of responses has no robust set. Fit with response='cumulative', which sums the "
                "outcome in each regression."
            )
        (alpha, test, residuals), name = key, self._layout.treatment
        coef, errors = self.params.to_numpy() / self._shock, self.bse.to_numpy() / abs(self._shock)
        sets = self._sets.setdefault(key, {})
        for at in (at for at in positions if errors[at] == 0):
            point = (float(coef[at]),) * 2
            sets[at] = ConfidenceSet._known([point], alpha, TESTS[test], name)
        wanted = np.array([at for at in positions if errors[at] > 0 and at not in sets])
        if wanted.size:
            records = self._regressions("A robust band").records(wanted)
            jobs = [
                (record.tester(test, residuals), alpha, hints(coef[at], errors[at]), name)
                for at, record in zip(wanted, records)
            ]
            found = parallel_map(
                _invert, jobs, n_jobs=n_jobs, progress=progress, label="Robust sets"
            )
            sets.update(zip(wanted.tolist(), found))
        kept = [sets.get(at) for at in positions]
        return kept if self._shock == 1 else [each and each.scale(self._shock) for each in kept]

    def _robust_sets(self, positions: IntArray, alpha: float) -> list[ConfidenceSet | None]:
        """The sets for a table, where a response that is fixed by construction needs none."""
        sets = self._all_sets(positions, (alpha, *self._robust))
        return [found if self._cov[at, at] > 0 else None for at, found in zip(positions, sets)]

    def _band(self, kind: str, alpha: float) -> pd.DataFrame:
        if kind != "robust":
            return super()._band(kind, alpha)
        return self.robust_band(alpha, test=self._robust[0], residuals=self._robust[1])

    def robust_band(
        self,
        alpha: float = 0.05,
        *,
        test: str = "clr",
        residuals: str = "null",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """
        :meth:`summary_frame`, with pointwise bands that hold however weak the instruments are.

        ``conf_set`` holds each :class:`ConfidenceSet`, and ``lower`` and ``upper`` its outer ends:
        infinite where it is unbounded, and NaN where it is empty. With one instrument, every test
        gives the set of Anderson and Rubin (1949). After a search, each set searches again.

        Parameters
        ----------
        alpha : float
            The sets have level ``1 - alpha``.
        test : {"clr", "ar", "lm"}
            The test to invert.
        residuals : {"null", "reduced-form"}
            As for :meth:`SubsampleIVResults.test_ar`.
        n_jobs, progress : optional
            The number of workers, and whether to show a bar.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.IVImpulseResponse.from_formula("y ~ [d ~ z1]", data, horizons=4).fit()
        >>> fit.robust_band(0.10).loc["y[h=4]", "conf_set"].is_bounded
        True
        """
        key = (
            check_alpha(alpha),
            choice("test", test, TESTS),
            choice("residuals", residuals, RESIDUALS),
        )
        sets = self._all_sets(np.arange(len(self.params)), key, n_jobs, progress)
        lower, upper = np.array([outer_ends(found) for found in sets]).T
        frame = self._frame(self._inference(alpha) | {"lower": lower, "upper": upper})
        frame["conf_set"] = pd.Series(sets, frame.index, dtype=object)
        return frame

    def test_states(
        self,
        *,
        horizons: Any = None,
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTable:
        """
        Test that the responses are the same in every state of ``by``.

        There is a Wald test at each horizon, and in the row "all" one over every horizon from 0 on,
        as for :meth:`IPWImpulseResponseResults.test_states`. They need strong instruments in each
        state, and a note under the table names a state that lacks them.

        Parameters
        ----------
        horizons : int or list of int, optional
            The horizons that get a row of their own; an int H means those up to H.
        reps, seed, n_jobs, progress : optional
            As for :meth:`conf_band`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv(400, strength=32)
        >>> model = smc.IVImpulseResponse.from_formula("y ~ [d ~ z1]", data, horizons=1, by="lag(y) > 0")
        >>> model.fit().test_states().summary_frame()["horizon"].tolist()
        [0, 1, 'all']
        >>> model.fit().test_states(horizons=[1]).summary_frame()["horizon"].tolist()
        [1, 'all']
        """
        table = super().test_states(
            horizons=horizons, reps=reps, seed=seed, n_jobs=n_jobs, progress=progress
        )
        table._notes += self._state_notes
        return table

    def test_overidentification(self) -> HypothesisTable:
        """
        Hansen's (1982) J test that the instruments agree, for each response.

        It needs two or more instruments, and strong ones. After a search, which would distort it, it is
        that of the weighted fit. A response that is fixed by construction has no test.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv(n_instruments=2)
        >>> fit = smc.IVImpulseResponse.from_formula("y ~ [d ~ z1 + z2]", data, horizons=2).fit()
        >>> fit.test_overidentification().summary_frame()["df"].tolist()
        [1.0, 1.0, 1.0]
        """
        if self._cumulated:
            raise InputError("Hansen's J tests each regression, so call it before cumulate().")
        projections = self._regressions("test_overidentification()")
        if projections.record.problem.z.shape[1] < 2:
            raise InputError(
                "Hansen's J needs at least two instruments, and this fit has one: the responses are "
                "exactly identified, so there is nothing to test."
            )
        projections = projections.twin() if self._searched else projections
        wanted = np.flatnonzero(self._cov.diagonal() > 0)
        values, causes = np.full((len(self.params), 3), np.nan), []
        for at, record in zip(wanted, projections.records(wanted) if wanted.size else []):
            try:
                statistic, pvalue, df, _ = hansen_j(
                    record.equation(), record.options.spec, self.method
                )
                if self._j_factor[at] > 1:
                    statistic /= self._j_factor[at]
                    pvalue = special.chdtrc(df, statistic)
                values[at] = statistic, np.ravel(df)[0], pvalue
            except InputError as error:
                causes.append(str(error))
        if causes and len(causes) == len(wanted):
            raise InputError(causes[0])
        if causes:
            warn(f"{len(causes)} test(s) are NaN, and the others stand. {causes[0]}")
        columns = dict(zip(["statistic", "df", "pvalue"], values.T))
        notes = ["Null: every instrument gives the same response."]
        notes += ["The tests are those of the weighted fit."] * self._searched
        frame = pd.DataFrame(self._layout.keys() | columns)
        return HypothesisTable(frame, "Hansen's J test", self._all_facts(), notes)


def _invert(job: tuple[Any, ...]) -> ConfidenceSet:
    tester, alpha, near, name = job
    return ConfidenceSet(tester, alpha, near, name, 1, False)


def outer_ends(found: ConfidenceSet | None) -> tuple[float, float]:
    if found is None or not found.intervals:
        return np.nan, np.nan
    return found.intervals[0][0], found.intervals[-1][1]
