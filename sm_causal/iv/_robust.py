"""The results' doors to robust inference."""

import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._options import check_alpha, choice, strict_keywords
from sm_causal.core._types import Seed
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.instruments._first_stage import first_stage_f
from sm_causal.instruments.robust._confidence_set import ConfidenceSet, hints
from sm_causal.instruments.robust._joint import SET_NOTES, SET_TESTS, JointTests, choose_test
from sm_causal.instruments.robust._moments import tested_spec
from sm_causal.instruments.robust._tester import RESIDUALS, TESTS, Tester
from sm_causal.iv._base import IVState
from sm_causal.iv._identification import IdentificationTest, identification_test
from sm_causal.iv._several import read_combination, read_null


@dataclass(frozen=True, eq=False)
class RobustTest(HypothesisTest):
    """
    A weak-instrument-robust test of one value of the effect, or of each of several.

    Attributes
    ----------
    statistic, pvalue, df
        As for :class:`HypothesisTest`.
    subsample : Series
        The rows that the test used. After a search they depend on the value tested.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, _ = smc.datasets.simulate_iv()
    >>> test = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit().test_ar(0.0)
    >>> bool(test.subsample.mean() >= 0.6)
    True
    """

    subsample: pd.Series = field(default=None, repr=False)


@strict_keywords
class RobustMethods(IVState):
    """`_sets` keeps each confidence set that has been asked for."""

    _sets: dict[tuple[Any, ...], ConfidenceSet]

    def _tester(self, test: str, residuals: str) -> Tester:
        return self._estimator_for("A robust test or set").tester(test, residuals)

    def _joint_tests(self, residuals: str) -> JointTests:
        estimator = self._estimator_for("A robust test or set", several=True)
        return JointTests(estimator.equation(), self._spec, residuals)

    @cached_property
    def _pvalue_at_estimates(self) -> float:
        """That of the joint AR test; NaN if the covariance is too poor for one."""
        try:
            return self.test_ar(self.params[self._effects]).pvalue
        except InputError:
            return np.nan

    def _robust_test(
        self, test: str, beta0: Any, residuals: str, partial: str = "projection"
    ) -> RobustTest:
        choice("residuals", residuals, RESIDUALS)
        null, names, notes = read_null(beta0, self._effects), self._effects, []
        values, label = np.array(list(null.values())), TESTS[test]
        if len(names) == 1:
            tester = self._tester(test, residuals)
            verdict, label = tester(values[0]), tester.label
            if tester.searches:
                notes.append("The subsample was searched for again under the null.")
        elif len(null) == len(names):
            verdict = self._joint_tests(residuals).joint(values, test)
        elif test == "ar":
            weights = np.eye(len(names))[[names.index(name) for name in null]]
            verdict = self._joint_tests(residuals).partial(weights, values, partial)
            label = SET_TESTS[partial]
            notes.append(SET_NOTES[partial])
        else:
            raise InputError(
                f"test_lm() needs a value for each of {listing(names)}. test_ar() can leave some free."
            )
        used = self._estimator.mask if verdict.rows is None else verdict.rows
        rows = pd.Series(used, self._rows.sample.index, name="subsample", copy=True)
        facts = [
            ("Null", ", ".join(f"{name} = {value:g}" for name, value in null.items())),
            ("Rows used", f"{rows.sum()} of {len(rows)}"),
            ("Residuals", "reduced-form" if self.cov_type == "nonrobust" else residuals),
            *tested_spec(self._spec).facts(verdict.bandwidth),
        ]
        if isinstance(verdict.df, tuple):
            notes.append("The p-value refers the scaled statistic to the F distribution.")
        title = f"{label[0].upper()}{label[1:]} test, robust to weak instruments"
        return RobustTest(verdict.statistic, verdict.pvalue, verdict.df, title, facts, notes, rows)

    def test_ar(
        self, beta0: Any = 0.0, *, residuals: str = "null", test: str = "projection"
    ) -> RobustTest:
        """
        The Anderson and Rubin (1949) test that the effect is `beta0`.

        Its size holds however weak the instruments are. After a search, the subsample is searched
        for again under the null, as in Casini, McCloskey, Rolla and Pala (2025). With several
        instruments it also rejects when they disagree.

        Parameters
        ----------
        beta0 : float, list or dict
            The effect under the null. With several treatments, one value for each, in order or by
            name; the effects that a dict leaves out are free.
        residuals : {"null", "reduced-form"}
            Take variances from residuals on the controls alone, or on the instruments too. The
            latter has more power far from the truth and a worse size. "nonrobust" always uses it.
        test : {"projection", "subset"}
            How to allow for effects that are free; see :meth:`conf_set`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit().test_ar(0.5).pvalue < 0.01
        True
        """
        return self._robust_test("ar", beta0, residuals, choice("test", test, SET_TESTS))

    def test_lm(self, beta0: Any = 0.0, *, residuals: str = "null") -> RobustTest:
        """
        Kleibergen's (2005) score test that the effect is `beta0`; see :meth:`test_ar`.

        With several treatments, it needs a value for each.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv(n_instruments=2)
        >>> smc.SubsampleIV.from_formula("y ~ [d ~ z1 + z2]", data).fit("full").test_lm(0.0).df
        1
        """
        return self._robust_test("lm", beta0, residuals)

    def test_clr(self, beta0: float = 0.0, *, residuals: str = "null") -> RobustTest:
        """
        Moreira's (2003) conditional likelihood ratio test, in its robust form; see :meth:`test_ar`.

        It is usually the most powerful of the three. With one instrument they coincide. Under
        "EWC" with fewer than two cosines per instrument, it is the AR test.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> fit.test_clr(0.1).pvalue == fit.test_ar(0.1).pvalue
        True
        """
        if len(self._effects) > 1:
            self._estimator_for("test_clr()")
        return self._robust_test("clr", beta0, residuals)

    def conf_set(
        self,
        alpha: float = 0.05,
        *,
        treatment: Any = None,
        test: str | None = None,
        residuals: str = "null",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> ConfidenceSet:
        """
        The values of the effect that a robust test does not reject.

        The set is computed when first asked for, and kept. An unbounded set means that the test
        cannot rule out very large effects, usually because the instruments are weak.

        Parameters
        ----------
        alpha : float
            The set has level ``1 - alpha``.
        treatment : str or dict, optional
            With several treatments, the one whose effect is wanted; or weights, such as
            ``{"a": 1, "b": -1}``, for a sum of effects.
        test : {"clr", "ar", "lm", "projection", "subset"}, optional
            The test to invert; with one treatment, "clr" by default. With several, the AR statistic
            is minimised over the other effects. "projection" (or "ar"), the default, keeps the joint
            test's critical value, and always holds (Dufour and Taamouti 2005). "subset" is shorter,
            but needs homoskedastic errors or strong instruments for the other treatments
            (Guggenberger, Kleibergen, Mavroeidis and Chen 2012).
        residuals : {"null", "reduced-form"}
            As for :meth:`test_ar`.
        n_jobs, progress : optional
            The number of workers, and whether to show a bar.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv(strength=32)
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit("full")
        >>> [(low, high)] = fit.conf_set(0.10).intervals
        """
        name, weights = read_combination(treatment, self._effects)
        several = len(weights) > 1
        test = choose_test(test, several)
        key: tuple[Any, ...] = (check_alpha(alpha), test, choice("residuals", residuals, RESIDUALS))
        if several:
            key += tuple(weights.tolist())
        if key not in self._sets and several:
            tester = self._joint_tests(residuals).tester(weights, test)
            self._sets[key] = ConfidenceSet(tester, alpha, np.zeros(0), name, n_jobs, progress)
        elif key not in self._sets:
            near = hints(self.params[self._effect], self.bse[self._effect])
            found = ConfidenceSet(
                self._tester(test, residuals), alpha, near, self._effect, n_jobs, progress
            )
            found.labels = self._labels.pieces(found.intervals, self.params)
            self._sets[key] = found
        # A copy, so that the user's edits cannot reach the summary.
        found = copy.copy(self._sets[key])
        found.intervals = list(found.intervals)
        return found

    def _without_rows(self) -> Any:
        bare = super()._without_rows()
        bare._sets = {key: found._without_rows() for key, found in self._sets.items()}
        return bare

    def test_identification(
        self,
        min_shares: Any = (0.6, 0.7, 0.8, 0.9, 1.0),
        *,
        reps: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> IdentificationTest:
        """
        Test that the instruments are irrelevant in every subsample.

        The bootstrap searches again in every draw, within the model's limits on regimes. It looks at
        all rows, whichever subsample this fit used.

        Parameters
        ----------
        min_shares : list of float
            The least shares of the rows to search over, one per row of the result.
        reps, seed, n_jobs, progress : optional
            The number of draws, their seed, the workers, and whether to show a bar.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
        >>> fit.test_identification(reps=99).pvalue < 0.05
        True
        """
        problem = self._estimator_for("test_identification()").source
        whole = problem.linear_form(problem.everything)
        return identification_test(
            whole.z,
            whole.d,
            problem.limits,
            problem.fixed,
            fvalue=lambda mask: first_stage_f(problem.linear_form(mask), self._spec),
            events=problem.events,
            min_shares=min_shares,
            reps=reps,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
