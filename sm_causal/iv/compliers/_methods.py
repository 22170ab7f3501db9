"""Find compliers, and test exclusion among the other dates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError
from sm_causal.core._options import check_alpha, choice, flag, integer, strict_keywords
from sm_causal.core._types import BoolArray
from sm_causal.core.inference._covariance import CovSpec, long_run
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.core.report._summary import format_number
from sm_causal.iv._base import IVState
from sm_causal.iv.compliers._results import Compliers
from sm_causal.iv.compliers._windows import local_comparison

_FEWEST_ROWS = 10


@strict_keywords
class ComplierMethods(IVState):
    """The results' doors to compliers and the exclusion test."""

    def _instrument_on(self) -> BoolArray:
        z = self._rows("Finding compliers").source.z
        count = len(np.unique(z))
        if z.shape[1] != 1 or count != 2:
            has = f"{z.shape[1]} instruments" if z.shape[1] > 1 else f"one with {count} values"
            raise InputError(f"Compliers need a single binary instrument, but the model has {has}.")
        return z[:, 0] == z.max()

    def compliers(
        self, window: Any = (101, 15), *, alpha: float = 0.10, two_sided: bool = True
    ) -> Compliers:
        """
        Find the dates at which a binary instrument raises the treatment.

        Following Casini, McCloskey, Rolla and Pala (2025), each date compares the mean treatment
        over nearby rows with the instrument on (its higher value) and off, by a one-sided t test.
        All rows are used, whichever subsample this fit used.

        Parameters
        ----------
        window : (int, int)
            The number of rows with the instrument off, and on, in each window.
        alpha : float
            The level of each date's test.
        two_sided : bool
            Centre the windows on the date. If False, they end at it.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events(800)
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
        >>> list(fit.compliers((51, 9)).frame)[:3]
        ['statistic', 'pvalue', 'complier']
        """
        on, alpha, record = self._instrument_on(), check_alpha(alpha), self._record
        if np.shape(window) != (2,):
            raise InputError(
                f"window must be a pair of row counts, such as (101, 15), not {window!r}."
            )
        sizes = (
            integer("The first window", window[0], 3),
            integer("The second window", window[1], 1),
        )
        statistic = np.full(len(on), np.nan)
        if (~on).sum() >= sizes[0] and on.sum() >= sizes[1]:
            treatment = record.source.local_series()[1]
            off_mean, on_mean, statistic = local_comparison(
                treatment, on, sizes, flag("two_sided", two_sided)
            )
        if np.isnan(statistic).all():
            raise InputError(
                f"Too few events or other rows: no date has full windows of {sizes[0]} rows with the "
                f"instrument off and {sizes[1]} with it on, out of {(~on).sum()} and {on.sum()}. "
                "Choose a smaller window."
            )
        pvalue = special.ndtr(-statistic)
        complier = pd.arrays.BooleanArray(pvalue < alpha, np.isnan(pvalue))
        columns = {
            "statistic": statistic,
            "pvalue": pvalue,
            "complier": complier,
            "mean_off": off_mean,
            "mean_on": on_mean,
        }
        facts = [
            ("Windows", f"{sizes[0]} off, {sizes[1]} on"),
            ("Sides", "two" if two_sided else "past only"),
            ("Level", f"{alpha:g}"),
        ]
        times = record.timeline.axis(record.sample.rows)
        return Compliers(pd.DataFrame(columns, record.sample.index), times, alpha, facts)

    def test_exclusion(
        self,
        window: Any = (101, 15),
        *,
        alpha: float = 0.10,
        two_sided: bool = True,
        among: str = "all",
    ) -> HypothesisTest:
        """
        Test that the instrument leaves the outcome alone where it leaves the treatment alone.

        Among non-compliers, a HAC t test compares the mean outcome with the instrument on and off.
        Compliers that were missed bias the test towards rejection.

        Parameters
        ----------
        window, alpha, two_sided : optional
            As for :meth:`compliers`.
        among : {"all", "always-takers", "never-takers"}
            All non-compliers, or those whose local mean treatment is above, or below, the sample's.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events(800)
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
        >>> statistic, pvalue = fit.test_exclusion()
        """
        choice("among", among, ("all", "always-takers", "never-takers"))
        found, on = self.compliers(window, alpha=alpha, two_sided=two_sided), self._instrument_on()
        problem, frame = self._record.source, found.frame
        y, d = problem.local_series()
        rows = ~frame["complier"].fillna(True).to_numpy(dtype=bool)
        if among != "all":
            local = frame[["mean_off", "mean_on"]].to_numpy() @ window / sum(window)
            rows &= (local > d.mean()) == (among == "always-takers")
        groups = np.array([rows & on, rows & ~on])
        counts = groups.sum(axis=1)
        if counts.min() < _FEWEST_ROWS:
            raise InputError(
                f"Too few non-compliers ({among}): {counts[0]} with the instrument on and {counts[1]} "
                f"with it off, where the test needs {_FEWEST_ROWS} of each."
            )
        means = groups @ y / counts
        scores = ((y - means[:, None]) * groups / counts[:, None]).T @ [1, -1]
        spec = self._spec if self._spec.uses_kernel else CovSpec()
        variance, bandwidth = long_run(scores[rows, None], problem.clock.take(rows), spec, 2)
        if not variance[0, 0] > 0:
            raise InputError("The outcome does not vary among the non-compliers.")
        statistic = float((means[0] - means[1]) / np.sqrt(variance[0, 0]))
        facts = [
            ("Difference", format_number(means[0] - means[1])),
            ("Among", f"non-compliers ({among})"),
            ("Rows", f"{counts[0]} on, {counts[1]} off"),
            *found._facts,
            *spec.facts(bandwidth),
        ]
        note = "Compliers that the first step missed bias this test towards rejection."
        pvalue = float(2 * special.ndtr(-abs(statistic)))
        return HypothesisTest(
            statistic, pvalue, None, "Test of the exclusion restriction", facts, [note]
        )
