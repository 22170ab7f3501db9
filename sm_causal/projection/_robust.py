"""The results' doors to inference that holds with weak instruments, and to Hansen's J."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError, warn
from sm_causal.core._options import check_alpha, choice, strict_keywords
from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._resampling import parallel_map
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.instruments._overidentification import hansen_j
from sm_causal.instruments.robust._confidence_set import ConfidenceSet, hints
from sm_causal.instruments.robust._tester import TESTS, LinearTester, MomentTester, Tester
from sm_causal.paths._results import PathResults
from sm_causal.projection._projections import Projections

RESIDUALS = ("null", "reduced-form")


@strict_keywords
class RobustBands(PathResults):
    """`_sets` keeps each robust set that has been asked for, by its options and its position."""

    _projections: Projections
    _sets: dict[tuple[float, str, str], dict[int, ConfidenceSet]]
    _j_factor: Array
    _searched: bool
    method: str

    _row_attrs = ("_projections",)
    _BANDS: ClassVar[dict[str, tuple[str, ...]]] = PathResults._BANDS | {"robust": ("robust",)}
    # The test and the residuals of the robust sets in plots and tables.
    _robust = ("clr", "null")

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

    def _all_sets(
        self,
        positions: IntArray,
        key: tuple[float, str, str],
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> list[ConfidenceSet | None]:
        """The robust sets at some positions; None where there is no estimate. They are kept."""
        self._require_unchanged("A robust band")
        (alpha, test, residuals), name = key, self._layout.treatment
        coef, errors = self.params.to_numpy() / self._shock, self.bse.to_numpy() / abs(self._shock)
        sets = self._sets.setdefault(key, {})
        for at in (at for at in positions if errors[at] == 0):
            point = (float(coef[at]),) * 2
            sets[at] = ConfidenceSet._known([point], alpha, TESTS[test], name)
        wanted = np.array([at for at in positions if errors[at] > 0 and at not in sets])
        if wanted.size:
            testers = _testers(self._regressions("A robust band"), wanted, test, residuals)
            jobs = [(testers[at], alpha, hints(coef[at], errors[at]), name) for at in wanted]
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
        self._require_unchanged("Hansen's J")
        projections = self._regressions("test_overidentification()")
        if len(projections.design.z_names) < 2:
            raise InputError(
                "Hansen's J needs at least two instruments, and this fit has one: the responses are "
                "exactly identified, so there is nothing to test."
            )
        projections = projections.weighted() if self._searched else projections
        wanted = np.flatnonzero(self._cov.diagonal() > 0)
        values, causes = np.full((len(self.params), 3), np.nan), []
        for at, equation in projections.equations(wanted):
            try:
                statistic, pvalue, df, _ = hansen_j(equation, projections.spec_of(at), self.method)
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
        if self._searched:
            notes.append("The tests are those of the weighted fit.")
        frame = pd.DataFrame(self._layout.keys() | columns)
        return HypothesisTable(frame, "Hansen's J test", self._all_facts(), notes)


def _testers(
    projections: Projections, regressions: IntArray, test: str, residuals: str
) -> dict[int, Tester]:
    """A test for each of some regressions, which searches again if the fit searched."""
    selection, spec_of = projections.selection, projections.spec_of
    if selection.searched:
        return {
            j: LinearTester(problem, None, selection.outside, spec_of(j), test, residuals)
            for j, problem in projections.problems(regressions)
        }
    return {
        j: MomentTester.of(equation, spec_of(j), test, residuals)
        for j, equation in projections.equations(regressions)
    }


def _invert(job: tuple[Any, ...]) -> ConfidenceSet:
    tester, alpha, near, name = job
    return ConfidenceSet(tester, alpha, near, name, 1, False)


def outer_ends(found: ConfidenceSet | None) -> tuple[float, float]:
    if found is None or not found.intervals:
        return np.nan, np.nan
    return found.intervals[0][0], found.intervals[-1][1]
