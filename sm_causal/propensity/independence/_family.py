"""Run a family of tests on a fitted score, and say what they assumed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.core.inference._resampling import simulated_pvalue
from sm_causal.propensity._ordered import OrderedLikelihood
from sm_causal.propensity.independence._inputs import Subject, report_failures
from sm_causal.propensity.independence._parametric import Untestable, moments, sims, wald
from sm_causal.propensity.independence._plots import Path
from sm_causal.propensity.independence._process import STATISTICS, sums_below
from sm_causal.propensity.independence._semiparametric import Marked, Settings, mark, null_draws
from sm_causal.propensity.independence._table import PropensityTests

_T = TypeVar("_T")
_FEW_CLUSTERS = 10


@dataclass
class Family:
    """Tests of several subjects on one fit. `facts` and `notes` grow into the summary."""

    fit: Any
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
                subject.check(rows, len(self.fit.params))
                found[at] = compute(rows, subject.values[rows])
            except Untestable as reason:
                reasons[at] = str(reason)
        self.notes += report_failures(self.subjects, reasons)
        return found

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
        model = self.fit.model
        sample = [fact for fact in model._sample_facts if fact[0] != "Missing rows"]
        facts = [("Policy", model.endog_names), ("Score", model._title), *sample, *self.facts]
        return PropensityTests(pd.DataFrame(records), self.title, facts, self.notes, paths or {})

    def sims(self) -> PropensityTests:
        model, spec = self.fit.model, self.fit._spec
        signed = is_ordered(model) or len(model._levels) == 2

        def refit(rows: IntArray, y: Array) -> dict[str, float]:
            sample = model.exog[rows], model.endog[rows], y[:, 0], model._sample.clock.take(rows)
            coef, cov = sims(model._likelihood, *sample, spec, cuts=is_ordered(model))
            statistic, df, pvalue = wald(coef, cov)
            if not signed:
                return {"statistic": statistic, "df": df, "pvalue": pvalue}
            error = np.sqrt(cov[0, 0])
            return {
                "coef": coef[0],
                "std_err": error,
                "statistic": coef[0] / error,
                "pvalue": pvalue,
            }

        self.facts += [("Statistic", "z" if signed else "Wald"), *spec.facts()]
        self.notes.append(
            "The statistic is the z of the outcome when it is added to the score. It is negative if "
            "higher levels of the policy are followed by lower outcomes."
            if signed
            else "A multinomial score gives the outcome one coefficient for each level but the "
            "first, so the statistic is the chi-squared Wald statistic of all of them, with no sign."
        )
        self.notes += _panel_note(self.fit)
        return self._table(self._each(refit))

    def moments(self, chosen: list[int], inflation: float) -> PropensityTests:
        score, groups = self.fit._score, clusters(self.fit)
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
        results = {
            at: {
                "statistic": test.statistic,
                "df": test.df,
                "pvalue": special.chdtrc(test.df, test.statistic / inflation) if test.df else 1.0,
            }
            for at, test in found.items()
        }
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
        score, given = self.fit._score, self.given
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
        column = STATISTICS.index(settings.statistic)
        levels = [self.fit.model._levels.text(j) for j in settings.chosen]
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
            path = test.path()
            if path is not None and len(path[1]) == len(levels):
                paths[at] = Path(*path, null[:, 1], levels, settings.moment is not None)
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
        discrete, sparse = [], []
        for at, test in tests.items():
            points = test.process.points
            if settings.transformed:
                assert self.given is not None
                columns = np.hstack([self.subjects[at].values, self.given])[self.rows[at]].T
                if any(
                    map(_is_discrete, columns if settings.method == "khmaladze" else columns[:1])
                ):
                    discrete.append(at)
            if points is not None and np.median(sums_below(points, np.ones(len(points)))) < 2:
                sparse.append(at)
        self._caution(
            discrete,
            "The test of {} has a discrete coordinate, but the Khmaladze transform needs continuous "
            "ones, so its p-value is unreliable. method='score' allows ties.",
        )
        if settings.method == "khmaladze":
            self._caution(
                [at for at, test in tests.items() if not 0.5 < np.mean(test.marks**2) < 2],
                "The transformed innovations of {} are far from the unit variance that the asymptotic "
                "p-value assumes, as happens when some choices are nearly certain. Use method='score'.",
            )
        self._caution(
            sparse,
            "The test of {} has so many coordinates that most rows have no other row below them. It "
            "has little power and an unreliable p-value; use fewer coordinates.",
        )


def _is_discrete(values: Array) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    return bool(counts.max() > max(len(values) / 10, 2) or len(counts) <= min(len(values) / 4, 20))


def is_ordered(model: Any) -> bool:
    return isinstance(model._likelihood, OrderedLikelihood)


def inflation(fit: Any) -> float:
    """n / (n - k) for the k coefficients of one index: fitting shrinks the innovations so much."""
    return float(fit.nobs / max(fit.nobs - fit.model.exog.shape[1] - is_ordered(fit.model), 1))


def clusters(fit: Any) -> IntArray | None:
    """Each row's unit or date, if the fit's covariance lets those rows be dependent."""
    clock = fit.model._sample.clock
    labels = {"cluster": clock.unit, "driscoll-kraay": clock.step}.get(fit.cov_type)
    if labels is None:
        return None
    distinct, numbers = np.unique(labels, return_inverse=True)
    if len(distinct) < _FEW_CLUSTERS:
        warn(
            f"cov_type={fit.cov_type!r} leaves the test only {len(distinct)} independent clusters, "
            "too few for a reliable p-value or much power."
        )
    return numbers


def _levels_fact(fit: Any, chosen: list[int]) -> tuple[str, str]:
    return "Levels tested", ", ".join(map(fit.model._levels.text, chosen))


def _correction_note(factor: float) -> list[str]:
    note = f"P-values allow for the fitted coefficients by a variance factor of {factor:.3f}."
    return [note] if factor > 1 else []


def _panel_note(fit: Any) -> list[str]:
    if fit.model._sample.clock.unit is None:
        return []
    if fit.cov_type == "driscoll-kraay":
        return ["Groups may share shocks at each date, as in the fit. This needs many dates."]
    within = " Rows of one group may be dependent, as in the fit." * (fit.cov_type == "cluster")
    return [
        f"Policy innovations are assumed independent across groups.{within} If groups share shocks, "
        "fit the score with cov_type='driscoll-kraay'."
    ]
