"""Joint tests on responses."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import choice, flag, integer, parse_horizons, strict_keywords
from sm_causal.core._types import Array, BoolArray, IntArray, Seed
from sm_causal.core.inference._constraints import hotelling
from sm_causal.core.inference._linalg import inverse_psd
from sm_causal.core.inference._shared_shocks import widen
from sm_causal.core.report._hypothesis import HypothesisTable
from sm_causal.paths._base import PathState
from sm_causal.paths._linear import PathMap
from sm_causal.paths._simultaneous import REPS, LargestT


@strict_keywords
class PathTests(PathState):
    """The results' door to tests over many horizons."""

    def _across(
        self, weights: Array | None, paths: IntArray, tail: bool = True
    ) -> tuple[Array, Array, Array | None]:
        """Weighted sums of paths at each horizon, or the paths: values, covariance and df."""
        places = paths.ravel()
        values, cov = self.params.to_numpy()[places], self._cov[np.ix_(places, places)]
        df = self._student(places, tail)
        if weights is None:
            return values, cov, df
        linear = PathMap(np.kron(weights, np.eye(paths.shape[1]))[None])
        df = None if df is None else linear.least(df)
        rivals = [
            (linear.covariance(other[np.ix_(places, places)]), linear.least(own[places]))
            for other, own in self._rivals
        ]
        usual = None if self._df is None else linear.least(self._df[places])
        return linear.estimates(values), widen(linear.covariance(cov), usual, rivals), df

    def _test_table(
        self,
        title: str,
        null: str,
        tests: Sequence[tuple[dict[str, Any], Array | None, IntArray]],
        wanted: BoolArray,
        largest: LargestT,
    ) -> HypothesisTable:
        """One row for each (labels, weights, paths), over the horizons that are `wanted`."""
        if self._raw is not None:
            return _before_smoothing(self._raw._test_table(title, null, tests, wanted, largest))
        horizons, rows = np.array(self._layout.horizons)[wanted].tolist(), []
        if not horizons:
            raise InputError("Every horizon is negative, so only test_placebo() applies.")
        for labels, weights, paths in tests:
            statistic, pvalue, at = largest.test(*self._across(weights, paths[:, wanted]))
            peak = horizons[at % len(horizons)]
            rows.append(labels | {"statistic": statistic, "pvalue": pvalue, "peak_horizon": peak})
        note = (
            f"Null: {null} The statistic is the largest |t|, reached at peak_horizon; its p-value "
            f"comes from {largest.reps} normal draws with the estimated correlations."
        )
        frame = pd.DataFrame(rows)
        _warn_of_nan(frame["pvalue"])
        return HypothesisTable(frame, title, self._all_facts(), [note])

    def _split(self, by: str) -> list[tuple[dict[str, Any], None, IntArray]]:
        axes = list(self._layout.axes)
        kept = axes[: axes.index(choice("by", by, axes)) + 1]
        return [(labels, None, paths) for labels, paths in self._layout.groups(*kept)]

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

        A Wald test over many horizons rejects far too often in samples of the usual size. Negative
        horizons are left to :meth:`test_placebo`.

        Parameters
        ----------
        by : {"outcome", "state", "level", "treatment"}
            One test per outcome; per outcome and state; or per outcome, state, and level or treatment.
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
        largest, wanted = LargestT.of(reps, seed, n_jobs, progress), ~self._layout.placebo
        null = "every response is zero."
        return self._test_table("Test of no effect", null, self._split(by), wanted, largest)

    def test_placebo(
        self,
        *,
        by: str = "outcome",
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTable:
        """
        Test that an outcome does not move before the shock, by the largest absolute t statistic.

        A rejection means that the shock can be foreseen from the outcome's past, given the controls.
        A placebo that the controls fit exactly is zero, and is left out.

        Parameters
        ----------
        by, reps, seed, n_jobs, progress : optional
            As for :meth:`test_no_effect`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula(
        ...     "gdp ~ move", data, propensity="infl", horizons=range(-4, 9)
        ... )
        >>> len(model.fit("aipw").test_placebo().summary_frame())
        1
        """
        largest, wanted = LargestT.of(reps, seed, n_jobs, progress), self._layout.placebo
        if not wanted.any():
            raise InputError(
                "test_placebo() needs negative horizons. Create the model with, for example, "
                "horizons=range(-4, 13)."
            )
        null = "every response at a negative horizon is zero."
        return self._test_table("Placebo test", null, self._split(by), wanted, largest)

    def test_states(
        self,
        *,
        horizons: Any = None,
        robust: bool = False,
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTable:
        """
        Test that the responses are the same in every state of ``by``.

        There is a Wald test at each horizon. The row whose ``horizon`` is "all" tests every horizon
        from 0 on at once, by the largest squared t statistic of a difference between two states. With
        two states, ``difference`` is the second's response less the first's; under "all", it is
        the one with that largest statistic. With instruments, these tests need strong ones in each
        state, and a note under the table names a state that lacks them.

        Parameters
        ----------
        horizons : int or list of int, optional
            The horizons that get a row of their own; an int H means those up to H. The rows "all"
            cover every horizon from 0 on, whatever is shown.
        robust : bool
            For projections with instruments, a test at each horizon that allows for weak ones. There
            is then no row "all".
        reps, seed, n_jobs, progress : optional
            As for :meth:`conf_band`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> model = smc.IPWImpulseResponse.from_formula(
        ...     "gdp ~ move", data, propensity="infl", horizons=2, levels=0.5, by="lag(unemp) > 6"
        ... )
        >>> model.fit("aipw").test_states().summary_frame()["horizon"].tolist()
        [1, 2, 'all']
        """
        largest = LargestT.of(reps, seed, n_jobs, progress)
        if not self._layout.states:
            raise InputError("test_states() needs states. Name them with by= in the model.")
        return self._equality("state", horizons, robust, largest)

    def test_treatments(
        self,
        *,
        horizons: Any = None,
        robust: bool | None = None,
        reps: int = REPS,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTable:
        """
        Test that an outcome responds equally to a unit of each of several treatments.

        The table is that of :meth:`test_states`: a Wald test at each horizon, and in the row "all" the
        largest squared t statistic of a difference from horizon 0 on. With two treatments,
        ``difference`` is the response to the second less that to the first. For any other contrast,
        use :meth:`combine` and then :meth:`test_no_effect`.

        Parameters
        ----------
        horizons, reps, seed, n_jobs, progress : optional
            As for :meth:`test_states`.
        robust : bool, optional
            Whether to allow for weak instruments, which leaves out the row "all". By default the test
            does so if the fit warned of them, unless the path has been changed or has lost its data.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> data = data.assign(up=data["move"].clip(lower=0), down=data["move"].clip(upper=0))
        >>> formula = "gdp ~ lags(gdp, 2) + [up + down]"
        >>> fit = smc.IVImpulseResponse.from_formula(formula, data, horizons=2).fit()
        >>> fit.test_treatments().summary_frame()["horizon"].tolist()
        [0, 1, 2, 'all']
        """
        self._require_treatments("test_treatments()")
        largest = LargestT.of(reps, seed, n_jobs, progress)
        if robust is None and self._treatment_notes:
            # Where the robust test is refused, the Wald table says that it is unreliable.
            with suppress(InputError):
                return self._equality("treatment", horizons, True, largest)
        return self._equality("treatment", horizons, False if robust is None else robust, largest)

    def _equality(
        self, axis: str, horizons: Any, robust: bool, largest: LargestT
    ) -> HypothesisTable:
        """The table of tests that the paths along `axis` are equal."""
        if self._raw is not None and not flag("robust", robust):
            return _before_smoothing(self._raw._equality(axis, horizons, robust, largest))
        layout, shown = self._layout, _shown(horizons, self._layout.horizons)
        if axis == "state":
            names = [f"when {layout.condition(state)}" for state in layout.states]
            where, cautions = "in every state", self._state_notes
        else:
            names = [f"to {name}" for name in layout.treatments]
            where, cautions = "for every treatment", self._treatment_notes
        rows = self._robust_equality if flag("robust", robust) else self._wald_equality
        frame, statistic = rows(axis, shown, largest)
        note = f"Null: the response is the same {where}. {statistic}"
        if len(names) == 2:
            note += f" The difference is the response {names[1]}, less that {names[0]}."
        notes = [note] if robust else [note, *cautions]
        return HypothesisTable(frame, f"Test of equal {axis}s", self._all_facts(), notes)

    def _wald_equality(
        self, axis: str, shown: list[int], largest: LargestT
    ) -> tuple[pd.DataFrame, str]:
        layout, rows, peaks = self._layout, [], []
        ahead = [h for h in layout.horizons if h >= 0]
        unit = np.eye(len(layout.axes[axis]))
        pairs = np.array([second - first for first, second in combinations(unit, 2)])
        for labels, paths in layout.across(axis):
            for horizon in shown:
                column = paths[:, layout.horizons.index(horizon)]
                gaps, cov, df = self._across(unit[1:] - unit[0], column[:, None], tail=False)
                row = labels | {"horizon": horizon}
                if len(gaps) == 1:
                    row |= {"difference": gaps[0], "std_err": np.sqrt(cov[0, 0])}
                rows.append(row | _wald(gaps, cov, df))
            if ahead:
                gaps, cov, df = self._across(pairs, paths[:, ~layout.placebo])
                t, pvalue, at = largest.test(gaps, cov, df)
                row = labels | {"horizon": "all"}
                peaks.append("none" if np.isnan(t) else str(ahead[at % len(ahead)]))
                if len(pairs) == 1:
                    row |= {"difference": gaps[at], "std_err": np.sqrt(cov[at, at])}
                rows.append(row | {"statistic": t**2, "pvalue": pvalue})
        frame = pd.DataFrame(rows)
        _warn_of_nan(frame.loc[frame["horizon"] == "all", "pvalue"])
        note = "Each horizon has a Wald statistic."
        if peaks:
            where = (
                f"horizon {peaks[0]}" if len(peaks) == 1 else f"horizons {', '.join(peaks)} in turn"
            )
            note += (
                " The row 'all' has the difference with the largest squared t from horizon 0 on, "
                f"reached at {where}; its p-value comes from {largest.reps} normal draws with the "
                "estimated correlations."
            )
        return frame, note

    def _robust_equality(
        self, axis: str, shown: list[int], largest: LargestT
    ) -> tuple[pd.DataFrame, str]:
        layout, coef, rows, cells = self._layout, self.params.to_numpy(), [], []
        for labels, paths in layout.across(axis):
            for horizon in shown:
                cell = paths[:, layout.horizons.index(horizon)]
                row = labels | {"horizon": horizon}
                if len(cell) == 2:
                    row["difference"] = coef[cell[1]] - coef[cell[0]]
                rows.append(row)
                cells.append(cell)
        tests, note = self._robust_equality_tests(axis, cells, largest.n_jobs, largest.progress)
        return pd.DataFrame([row | test for row, test in zip(rows, tests)]), note

    def _robust_equality_tests(
        self, axis: str, cells: list[IntArray], n_jobs: int | None, progress: bool | None
    ) -> tuple[list[dict[str, float]], str]:
        """The columns of a robust test for each cell, and a sentence on the statistic.

        A cell holds the positions of one response in each state, or to each treatment, as `axis` says.
        """
        raise InputError(
            "robust=True allows for weak instruments, and this fit has no instrument. Leave it out."
        )


def _before_smoothing(table: HypothesisTable) -> HypothesisTable:
    table._notes.append(
        "The test uses the raw estimates, since the bias from smoothing can make it reject too often."
    )
    return table


def _shown(horizons: Any, fitted: list[int]) -> list[int]:
    if horizons is None:
        return fitted
    if not isinstance(horizons, Iterable):
        return [h for h in fitted if h <= integer("horizons", horizons)]
    wanted = parse_horizons(horizons, negative=True)
    if absent := [h for h in wanted if h not in fitted]:
        raise InputError(f"The fit has no horizon {listing(absent)}. It has {listing(fitted)}.")
    return wanted


def _wald(gaps: Array, cov: Array, df: Array | None) -> dict[str, float]:
    if np.isnan(cov).any() or not cov.any():
        return {"statistic": np.nan, "pvalue": np.nan}
    inverse, rank = inverse_psd(cov)
    form = float(gaps @ inverse @ gaps)
    if df is None or np.isinf(df).all():
        return {"statistic": form, "pvalue": special.chdtrc(rank, form)}
    fvalue, left = hotelling(form, rank, float(df.min()))
    return {"statistic": form, "pvalue": special.fdtrc(rank, left, fvalue)}


def _warn_of_nan(pvalues: pd.Series) -> None:
    if pvalues.isna().any():
        warn("A test is NaN, because none of its responses has a standard error.")
