"""The results' doors to inference that holds with weak instruments, and to Hansen's J."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeVar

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
from sm_causal.instruments.robust._equality import equal_effects
from sm_causal.instruments.robust._joint import SET_TESTS, JointTests, choose_test
from sm_causal.instruments.robust._statistics import Verdict
from sm_causal.instruments.robust._tester import (
    RESIDUALS,
    TESTS,
    LinearTester,
    MomentTester,
    Tester,
    units,
)
from sm_causal.paths._layout import Layout
from sm_causal.paths._results import PathResults
from sm_causal.projection._projections import Projections

_T = TypeVar("_T")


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
    _robust: tuple[str | None, str] = (None, "null")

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

    def _relabelled(self, layout: Layout, params: Array, cov: Array) -> Any:
        other = super()._relabelled(layout, params, cov)
        other._sets = {}
        return other

    @property
    def _several(self) -> bool:
        return bool(self._layout.treatments) or self._combination is not None

    def _source(self, position: int) -> tuple[int, Array]:
        """A response's regression, and the weight that it gives to each treatment's coefficient."""
        count, horizons = len(self._layout.treatments) or 1, len(self._layout.horizons)
        path, horizon = divmod(position, horizons)
        regression = path // count * horizons + horizon
        if self._combination is None:
            return regression, np.eye(count)[path % count]
        return regression, np.array(list(self._combination.values()))

    def _all_sets(
        self,
        positions: IntArray,
        options: tuple[float, str | None, str],
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> list[ConfidenceSet | None]:
        """The robust sets at some positions; None where there is no estimate. They are kept."""
        self._require_unchanged("A robust band", but=["Combined"])
        alpha, test, residuals = options
        test = choose_test(test, self._several)
        names = self._layout.keys().get("treatment", [self._layout.treatment] * len(self.params))
        coef, errors = self.params.to_numpy() / self._shock, self.bse.to_numpy() / abs(self._shock)
        sets = self._sets.setdefault((alpha, test, residuals), {})
        for at in (at for at in positions if errors[at] == 0):
            point = (float(coef[at]),) * 2
            sets[at] = ConfidenceSet._known([point], alpha, (TESTS | SET_TESTS)[test], names[at])
        wanted = [int(at) for at in positions if errors[at] > 0 and at not in sets]
        if wanted:
            sources = [self._source(at) for at in wanted]
            projections = self._regressions("A robust band")
            testers = partial(_testers, sources=sources, test=test, residuals=residuals)
            # With one treatment, each regression keeps the covariance of its own wider interval.
            ways = _each_way(projections, testers) if self._several else [testers(projections)]
            jobs = [
                (each, alpha, hints(coef[at], errors[at]), names[at])
                for at, each in zip(wanted, zip(*ways))
            ]
            found = parallel_map(
                _invert, jobs, n_jobs=n_jobs, progress=progress, label="Robust sets"
            )
            sets.update(zip(wanted, found))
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
        test: str | None = None,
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
        test : {"clr", "ar", "lm", "projection", "subset"}, optional
            The test to invert, as for :meth:`SubsampleIVResults.conf_set`: by default "clr" with one
            treatment, and with several the projection of the joint AR set.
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
        options = check_alpha(alpha), test, choice("residuals", residuals, RESIDUALS)
        sets = self._all_sets(np.arange(len(self.params)), options, n_jobs, progress)
        lower, upper = np.array([outer_ends(found) for found in sets]).T
        frame = self._frame(self._inference(alpha) | {"lower": lower, "upper": upper})
        frame["conf_set"] = pd.Series(sets, frame.index, dtype=object)
        return frame

    def _robust_equality_tests(
        self, axis: str, cells: list[IntArray], n_jobs: int | None, progress: bool | None
    ) -> tuple[list[dict[str, float]], str]:
        if self._fvalues is None or not np.isfinite(self._fvalues).any():
            return super()._robust_equality_tests(axis, cells, n_jobs, progress)
        what = f"The robust test of {axis}s"
        self._require_unchanged(what, but=["Combined"])
        projections = self._regressions(what)
        # A response that is missing anywhere, or fixed by construction everywhere, has no test.
        tested = [j for j, cell in enumerate(cells) if self._cov[cell, cell].sum() > 0]
        jobs = [(projections, [self._source(at) for at in cells[j]]) for j in tested]
        found = parallel_map(
            _test_equality, jobs, n_jobs=n_jobs, progress=progress, label="Robust tests"
        )
        rows = dict(zip(tested, found))
        missing = dict.fromkeys(["statistic", "df", "pvalue"], np.nan)
        others = " and those to the other treatments" if axis == "state" and self._several else ""
        note = (
            f"The statistic is Anderson and Rubin's, minimised over the common response{others}. It "
            "allows for weak instruments."
        )
        if len(projections.design.z_names) > len(projections.design.treatments):
            note += " It also rejects when the instruments disagree."
        return [rows.get(j, missing) for j in range(len(cells))], note

    def test_overidentification(self) -> HypothesisTable:
        """
        Hansen's (1982) J test that the instruments agree, for each regression.

        It needs more instruments than treatments, and strong ones. After a search, which would
        distort it, it is that of the weighted fit. A response that is fixed by construction has
        no test.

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
        design = projections.design
        count, q = len(design.treatments), len(design.z_names)
        if q <= count:
            least, has = ("two", "one") if count == 1 else (count + 1, q)
            raise InputError(
                f"Hansen's J needs at least {least} instruments, and this fit has {has}: the "
                "responses are exactly identified, so there is nothing to test."
            )
        projections = projections.weighted() if self._searched else projections
        places = design.positions
        wanted = np.flatnonzero((self._cov.diagonal()[places] > 0).any(axis=1))
        values, causes = np.full((len(places), 3), np.nan), []
        for j, equation in projections.equations(wanted):
            try:
                statistic, pvalue, df, _ = hansen_j(equation, projections.spec_of(j), self.method)
                if (factor := self._j_factor[places[j]].max()) > 1:
                    statistic /= factor
                    pvalue = special.chdtrc(df, statistic)
                values[j] = statistic, np.ravel(df)[0], pvalue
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
        frame = pd.DataFrame(replace(self._layout, treatments=()).keys() | columns)
        return HypothesisTable(frame, "Hansen's J test", self._all_facts(), notes)


def _testers(
    projections: Projections, sources: list[tuple[int, Array]], test: str, residuals: str
) -> list[Tester]:
    """A test for each regression and weights, which searches again if the fit searched."""
    selection, spec_of = projections.selection, projections.spec_of
    wanted: dict[int, list[int]] = {}
    for at, (j, _) in enumerate(sources):
        wanted.setdefault(j, []).append(at)
    regressions, found = np.array(list(wanted)), dict[int, Tester]()
    if selection.searched:
        for j, problem in projections.problems(regressions):
            tester = LinearTester(problem, None, selection.outside, spec_of(j), test, residuals)
            found[wanted[j][0]] = tester
    elif test in TESTS:
        for j, equation in projections.equations(regressions):
            found[wanted[j][0]] = MomentTester.of(equation, spec_of(j), test, residuals)
    else:
        for j, equation in projections.equations(regressions):
            tests = JointTests(equation, spec_of(j), residuals)
            found |= {at: tests.tester(sources[at][1], test) for at in wanted[j]}
    return [found[at] for at in range(len(sources))]


def _each_way(projections: Projections, work: Callable[[Projections], _T]) -> list[_T]:
    """The work by date and by unit if the units share shocks, unless one has too few of them."""
    found, refusals = [], []
    for way in projections.each_way():
        try:
            found.append(work(way))
        except InputError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    return found


def _test_equality(job: tuple[Projections, list[tuple[int, Array]]]) -> dict[str, float]:
    """The subset AR test that some responses are equal: one in each state, or all of a regression."""
    regressions, weights = map(np.array, zip(*job[1]))

    def test(way: Projections) -> Verdict:
        equations = [equation for _, equation in way.equations(np.unique(regressions))]
        spec, contrasts = way.spec_of(regressions[0]), np.diff(weights, axis=0)
        if len(equations) > 1:
            return equal_effects(equations, weights[0], spec)
        return JointTests(equations[0], spec).partial(contrasts, np.zeros(len(contrasts)), "subset")

    verdict = max(_each_way(job[0], test), key=lambda each: each.pvalue)
    df = float(np.array(verdict.df).flat[0])
    return {"statistic": verdict.statistic, "df": df, "pvalue": verdict.pvalue}


def _invert(job: tuple[Any, ...]) -> ConfidenceSet:
    """The widest of some testers' sets. Widths are angles, so that unbounded sets compare too."""
    testers, alpha, near, name = job
    sets = [ConfidenceSet(tester, alpha, near, name, 1, False) for tester in testers]
    if len(sets) == 1:
        return sets[0]
    centre, scale = units(testers[0])
    ends = (np.arctan((np.reshape(each.intervals, (-1, 2)) - centre) / scale) for each in sets)
    return sets[np.argmax([np.diff(each).sum() for each in ends])]


def outer_ends(found: ConfidenceSet | None) -> tuple[float, float]:
    if found is None or not found.intervals:
        return np.nan, np.nan
    return found.intervals[0][0], found.intervals[-1][1]
