"""Run a family of tests on a fitted score, and say what they assumed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.core.inference._degrees import FEW_CLUSTERS, check_parts, degrees
from sm_causal.core.inference._resampling import simulated_pvalue
from sm_causal.propensity import _cautions
from sm_causal.propensity._record import Record
from sm_causal.propensity.independence._exponential import Exponential
from sm_causal.propensity.independence._inputs import Subject, report_failures
from sm_causal.propensity.independence._parametric import Sims, Untestable, moments, sims, wald
from sm_causal.propensity.independence._plots import Path
from sm_causal.propensity.independence._process import STATISTICS, Process, sums_below
from sm_causal.propensity.independence._semiparametric import Marked, Settings, mark, null_draws
from sm_causal.propensity.independence._table import PropensityTests
from sm_causal.propensity.independence._ties import is_discrete

_T = TypeVar("_T")
# With fewer, the terms that pair a row with itself dominate the exponential statistic.
_FEWEST_NEIGHBOURS = 5


@dataclass
class Family:
    """Tests of several subjects on one fit. `facts` and `notes` grow into the summary."""

    fit: Record
    subjects: list[Subject]
    title: str
    facts: Facts
    notes: list[str]
    given: Array | None = None
    rows: list[IntArray] = field(init=False)

    def __post_init__(self) -> None:
        self.rows = [subject.rows(self.given) for subject in self.subjects]

    def _each(self, compute: Callable[[IntArray, Array], _T]) -> dict[int, _T]:
        """`compute(rows, values)` for the subjects that can be tested, by their position."""
        found: dict[int, _T] = {}
        reasons: list[str | None] = [None] * len(self.subjects)
        for at, (subject, rows) in enumerate(zip(self.subjects, self.rows)):
            try:
                subject.check(rows, self.fit.n_params)
                if self._clusters(at) == 1:
                    raise Untestable(
                        f"leaves a single cluster for cov_type={self.fit.spec.cov_type!r}"
                    )
                found[at] = compute(rows, subject.values[rows])
            except Untestable as reason:
                reasons[at] = str(reason)
        self.notes += report_failures(self.subjects, reasons)
        cautions = _cautions.on_dependence(self.fit) + _cautions.on_crowding(self.fit)
        if self.subjects[0].horizon is None:
            cautions += _cautions.on_unit_effects(self.fit)
        for note in cautions:
            warn(note)
        self.notes += cautions
        return found

    def _clusters(self, at: int) -> int | None:
        """How many units or dates are behind one test, under a panel covariance."""
        clusters = self.fit.clusters
        return None if clusters is None else len(np.unique(clusters[self.rows[at]]))

    def _caution_clusters(self, positions: Iterable[int]) -> None:
        counts = {at: self._clusters(at) or FEW_CLUSTERS for at in positions}
        self._caution(
            [at for at, count in counts.items() if count < FEW_CLUSTERS],
            f"cov_type={self.fit.spec.cov_type!r} leaves the test of {{}} only {min(counts.values())} "
            "independent clusters, too few for a reliable p-value or much power.",
        )

    def _caution(self, positions: list[int], message: str) -> None:
        """Warn of some tests, whose names replace {} in the message; the summary repeats it."""
        if positions:
            note = message.format(listing(dict.fromkeys(self.subjects[i].name for i in positions)))
            warn(note)
            self.notes.append(note)

    def _table(
        self, results: dict[int, dict[str, float]], paths: dict[int, Path] | None = None
    ) -> PropensityTests:
        blank = dict.fromkeys(next(iter(results.values())), np.nan)
        records = [
            {**subject.labels, **results.get(at, blank), "nobs": len(rows)}
            for at, (subject, rows) in enumerate(zip(self.subjects, self.rows))
        ]
        sample = [fact for fact in self.fit.facts if fact[0] != "Missing rows"]
        facts = [("Policy", self.fit.policy), ("Score", self.fit.title), *sample, *self.facts]
        return PropensityTests(pd.DataFrame(records), self.title, facts, self.notes, paths or {})

    def sims(self, corrected: bool) -> PropensityTests:
        inflation = self.fit.inflation if corrected and not self.fit.spec.use_correction else 1.0
        signed = self.fit.ordered or len(self.fit.levels) == 2

        def refit(rows: IntArray, y: Array) -> tuple[Sims, dict[str, float]]:
            test = sims(self.fit, rows, y[:, 0])
            statistic, df, pvalue = wald(test, inflation, corrected)
            if not signed:
                return test, {"statistic": statistic, "df": df, "pvalue": pvalue}
            coef, error = test.coef[0], np.sqrt(test.cov[0, 0])
            return test, {
                "coef": coef,
                "std_err": error,
                "statistic": coef / error,
                "pvalue": pvalue,
            }

        self.facts += [("Statistic", "z" if signed else "Wald"), *self.fit.spec.facts()]
        self.notes.append(
            "The statistic is the z of the outcome when it is added to the score. It is negative if "
            "higher levels of the policy are followed by lower outcomes."
            if signed
            else "A multinomial score gives the outcome one coefficient for each level but the "
            "first, so the statistic is the chi-squared Wald statistic of all of them, with no sign."
        )
        self.notes += _correction_note(inflation) + _panel_note(self.fit, two_way=True)
        found = self._each(refit)
        tests = [test for test, _ in found.values()]
        if corrected and tests[0].no_lags is not None:
            self.notes.append(
                "No p-value is smaller than it would be with no lags in the covariance."
            )
        fewest = min((test.clusters for test in tests if test.clusters), default=None)
        self.notes += check_parts(self.fit.spec, fewest, "some of these tests")
        if dfs := [test.df or np.inf for test in tests if any(t.df for t in tests)]:
            ends = " to ".join(dict.fromkeys(f"{end(dfs):.0f}" for end in (min, max)))
            law = "Student's t" if signed else "Hotelling's law"
            self.facts.append(("P-values", f"{law}, {ends} df"))
        return self._table({at: row for at, (_, row) in found.items()})

    def moments(self, chosen: list[int], inflation: float) -> PropensityTests:
        score, groups = self.fit.score, self.fit.clusters
        self.facts += [_levels_fact(self.fit, chosen), ("Statistic", "chi-squared")]
        self.notes += _correction_note(inflation) + _panel_note(self.fit)
        count = self.subjects[0].values.shape[1] * len(chosen)
        independent = len(score.codes) if groups is None else groups.max() + 1
        if count >= independent:
            raise InputError(
                f"The test has {count} moments but only {independent} independent rows or clusters. "
                "Test fewer variables or levels at a time."
            )
        check_limit(count * max(count, len(score.codes)), MAX_CELLS, "cells of rows by moments")
        found = self._each(lambda rows, w: moments(score, chosen, rows, w, groups))
        few = None
        if groups is not None and degrees(self.fit.spec, self.fit.clock) is not None:
            few = independent
            self.facts.append(("P-values", f"Hotelling's law, {few - 1} df"))
        results = {
            at: {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue(inflation, few)}
            for at, test in found.items()
        }
        self._caution_clusters(found)
        self._caution_void([at for at, test in found.items() if not test.df])
        self._caution(
            [
                at
                for at, test in found.items()
                if results[at]["pvalue"] < 0.1 and test.statistic > 4 * test.model_based
            ],
            "The moment test of {} rests on rows in which some level is rare, where its variance is "
            "underestimated. Do not trust that rejection; kind='process' is safer.",
        )
        return self._table(results)

    def _caution_void(self, positions: list[int]) -> None:
        self._caution(
            positions,
            "Fitting the score sets the tested sums of {} to zero, so nothing is left to test: the "
            "statistic is 0 and the p-value 1. Test squares, products or variables outside the score.",
        )

    def processes(self, settings: Settings) -> PropensityTests:
        score, given = self.fit.score, self.given
        assert given is not None

        def build(rows: IntArray, values: Array) -> Marked:
            if settings.moment is not None:
                digits = settings.moment * np.log10(np.abs(values).max(axis=0))
                if np.abs(digits).max() > 100:
                    raise Untestable(
                        f"is too large or small to raise to the power {settings.moment}"
                    )
            return mark(score, rows, values, given[rows], settings)

        self._describe(settings)
        tests = self._each(build)
        self._check_coordinates(tests, settings)
        self._caution_clusters(tests)
        column = STATISTICS.index(settings.statistic)
        levels = [self.fit.levels.text(j) for j in settings.chosen]
        results, paths, void = {}, {}, []
        draws = null_draws(score, list(tests.values()), settings)
        for (at, test), null in zip(tests.items(), draws):
            if test.is_void(null):
                void.append(at)
                results[at] = {"statistic": 0.0, "pvalue": 1.0}
                continue
            statistic = test.statistics()[column]
            pvalue = float(simulated_pvalue(statistic, null[:, column]))
            results[at] = {"statistic": statistic, "pvalue": pvalue}
            sweep = test.drawn()
            if sweep is not None and len((path := sweep.path())[1]) == len(levels):
                along_given = settings.moment is not None
                paths[at] = Path(*path, null[:, 1], levels, along_given, sweep.sign < 0)
        self._caution_void(void)
        return self._table(results, paths)

    def _describe(self, settings: Settings) -> None:
        name = {"cvm": "Cramér-von Mises", "ks": "Kolmogorov-Smirnov"}[settings.statistic]
        self.facts += [
            _levels_fact(self.fit, settings.chosen),
            ("Statistic", name),
            ("Method", settings.method),
            ("Draws", str(settings.draws)),
        ]
        if settings.test_function == "exponential":
            self.facts.append(("Test function", "exponential"))
        elif settings.moment is None or (self.given is not None and self.given.size):
            self.facts.append(("Direction", settings.direction))
        if settings.moment is not None:
            self.facts.append(("Moment", str(settings.moment)))
        if settings.transformed:
            self.facts.append(("Stop", f"{settings.stop:g}"))
        if settings.method == "raw-bootstrap":
            self.notes.append(
                "This bootstrap treats the score as known, so its p-values tend to be far too large."
            )
        self.notes += _correction_note(settings.inflation) + _panel_note(self.fit)

    def _check_coordinates(self, tests: dict[int, Marked], settings: Settings) -> None:
        discrete = []
        for at in tests if settings.transformed else ():
            assert self.given is not None
            columns = np.hstack([self.subjects[at].values, self.given])[self.rows[at]].T
            if any(map(is_discrete, columns if settings.method == "khmaladze" else columns[:1])):
                discrete.append(at)
        if not settings.corrected:
            self._caution(
                discrete,
                "The test of {} has a discrete coordinate, but the paper's form of the Khmaladze "
                "transform needs continuous ones, so its p-value is unreliable. Leave "
                "use_correction=True, or use method='score'.",
            )
        elif discrete:
            names = listing(dict.fromkeys(self.subjects[at].name for at in discrete))
            self.notes.append(
                f"The test of {names} has many ties. They were broken at random, so the statistic "
                "depends on seed."
            )
        if settings.method == "khmaladze":
            self._caution(
                [
                    at
                    for at, test in tests.items()
                    if not 0.5 < np.mean(test.sweeps[0].marks ** 2) < 2
                ],
                "The transformed innovations of {} are far from the unit variance that the asymptotic "
                "p-value assumes, as happens when some choices are nearly certain. Use method='score'.",
            )
        self._caution(
            [
                at
                for at, test in tests.items()
                if test.coordinates > 1 and any(_is_sparse(s.process) for s in test.sweeps)
            ],
            "The test of {} has so many coordinates that most rows have no others to be summed with. "
            "It has little power and an unreliable p-value; use fewer coordinates.",
        )


def _is_sparse(process: Process | Exponential) -> bool:
    ones = np.ones((1, len(process.rows)))
    if isinstance(process, Exponential):
        return bool(np.median(process.smooth(ones)) < _FEWEST_NEIGHBOURS)
    assert process.points is not None
    return bool(np.median(sums_below(process.points, ones)) < 2)


def _levels_fact(fit: Record, chosen: list[int]) -> tuple[str, str]:
    return "Levels tested", ", ".join(map(fit.levels.text, chosen))


def _correction_note(factor: float) -> list[str]:
    note = f"P-values allow for the fitted coefficients by a variance factor of {factor:.3f}."
    return [note] if factor > 1 else []


def _panel_note(fit: Record, two_way: bool = False) -> list[str]:
    """What a test assumes of the rows. Only a test that is `two_way` can use both sets of clusters."""
    spec = fit.spec
    if len(fit.clock.clusters) > 1 and not two_way:
        fewer = spec.cluster_names[int(np.argmin(spec.cluster_counts))]
        return [f"This test clusters one way only, by {fewer}, which has the fewer clusters."]
    if fit.clock.clusters:
        names = " and ".join(spec.cluster_names)
        return [f"Policy innovations may be dependent within the fit's clusters ({names})."]
    if fit.clock.unit is None:
        return []
    if spec.cov_type == "driscoll-kraay":
        return ["Groups may share shocks at each date, as in the fit. This needs many dates."]
    within = ""
    if spec.cov_type == "cluster":
        within = " Rows of one group may be dependent, as in the fit."
    return [
        f"Policy innovations are assumed independent across groups.{within} If groups share shocks, "
        "fit the score with cov_type='driscoll-kraay'."
    ]
