"""Find compliers, and test exclusion among the other dates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._errors import InputError, warn
from sm_causal.core._options import check_alpha, choice, flag, integer, strict_keywords
from sm_causal.core._types import Array, BoolArray, Facts, Seed
from sm_causal.core.inference._resampling import check_reps
from sm_causal.core.report._hypothesis import HypothesisTest
from sm_causal.instruments._problem import Problem
from sm_causal.iv._base import IVState
from sm_causal.iv.compliers._controls import for_local_first_stage
from sm_causal.iv.compliers._exclusion import COMPARISONS, exclusion_test
from sm_causal.iv.compliers._results import Compliers
from sm_causal.iv.compliers._windows import Comparison, direction, local_comparison, memory

_GROUPS = ("all", "always-takers", "never-takers")
_LARGEST_ALPHA = 0.25
_GIVE_A_MASK = "Pick rows that are known non-compliers with among=."
_NARROW_THE_MASK = "Narrow the mask to the periods that surely have no first stage."
_EVENTS_NOTE = (
    "For event days, the outcome is the product of the two changes, and the treatment the square "
    "of its own."
)


def _read_window(window: Any) -> tuple[int, int]:
    if np.shape(window) != (2,):
        raise InputError(f"window must be a pair of row counts, such as (101, 15), not {window!r}.")
    return integer("The first window", window[0], 3), integer("The second window", window[1], 1)


def windowed_series(problem: Problem, on: BoolArray) -> Array:
    """The outcome and the treatment as the windows see them, one row for each."""
    y, d, x = problem.local_series()
    return for_local_first_stage(np.column_stack([y, d]), on, x).T


def classify(
    y: Array,
    d: Array,
    on: BoolArray,
    sizes: tuple[int, int],
    alpha: float,
    two_sided: bool,
    leave_out: bool,
) -> tuple[Comparison, Array, Facts]:
    """Each date's comparison, its p-value in the direction of the first stage, and summary lines."""
    gap = memory(np.column_stack([y, d]), on, sum(sizes)) if leave_out else None
    found = local_comparison(d, on, sizes, flag("two_sided", two_sided), gap)
    if np.isnan(found.statistic).all():
        raise InputError(
            f"Too few events or other rows: no date has full windows of {sizes[0]} rows with the "
            f"instrument off and {sizes[1]} with it on, out of {(~on).sum()} and {on.sum()}. "
            "Choose a smaller window."
        )
    sign = direction(d, on)
    facts = [
        ("Windows", f"{sizes[0]} off, {sizes[1]} on"),
        ("Sides", "two" if two_sided else "past only"),
        ("Level", f"{alpha:g}"),
        ("First stage", "positive" if sign > 0 else "negative"),
    ]
    if leave_out:
        facts.append(("Left out", f"the date, {gap} each side" if gap else "the date"))
    return found, special.ndtr(-sign * found.statistic), facts


@strict_keywords
class ComplierMethods(IVState):
    """The results' doors to compliers and the exclusion test."""

    def _instrument_on(self) -> BoolArray:
        z = self._estimator_for("Finding compliers").source.z
        count = len(np.unique(z))
        if z.shape[1] != 1 or count != 2:
            has = f"{z.shape[1]} instruments" if z.shape[1] > 1 else f"one with {count} values"
            raise InputError(f"Compliers need a single binary instrument, but the model has {has}.")
        return z[:, 0] == z.max()

    def compliers(
        self,
        window: Any = (101, 15),
        *,
        alpha: float = 0.10,
        two_sided: bool = True,
        leave_out: bool = False,
    ) -> Compliers:
        """
        Find the dates at which a binary instrument moves the treatment.

        Following Casini, McCloskey, Rolla and Pala (2025), each date compares the mean treatment
        over nearby rows with the instrument on (its higher value) and off, by a one-sided t test in
        the direction of the whole sample's first stage. All rows are used, whichever subsample
        this fit used.

        Parameters
        ----------
        window : (int, int)
            The number of rows with the instrument off, and on, in each window.
        alpha : float
            The level of each date's test.
        two_sided : bool
            Centre the windows on the date. If False, they end at it.
        leave_out : bool
            Leave the date out of its own windows, with the neighbours that are correlated with it,
            as :meth:`test_exclusion` does. Use this if the marks will choose rows for an estimate.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_events(800)
        >>> fit = smc.HeteroskedasticIV.from_formula("y ~ d", data, event="event").fit("full")
        >>> list(fit.compliers((51, 9)).frame)[:3]
        ['statistic', 'pvalue', 'complier']
        """
        on, alpha, problem = self._instrument_on(), check_alpha(alpha), self._estimator.source
        y, d = windowed_series(problem, on)
        sizes, leave_out = _read_window(window), flag("leave_out", leave_out)
        found, pvalue, facts = classify(y, d, on, sizes, alpha, two_sided, leave_out)
        complier = pd.arrays.BooleanArray(pvalue < alpha, np.isnan(pvalue))
        columns = {
            "statistic": found.statistic,
            "pvalue": pvalue,
            "complier": complier,
            "mean_off": found.off,
            "mean_on": found.on,
        }
        frame = pd.DataFrame(columns, self._rows.sample.index)
        return Compliers(frame, self._rows.times, alpha, direction(d, on), facts)

    def test_exclusion(
        self,
        window: Any = (101, 15),
        *,
        alpha: float = 0.10,
        two_sided: bool = True,
        among: Any = "all",
        compare: str = "means",
        reps: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """
        Test that the instrument leaves the outcome alone where it leaves the treatment alone.

        Following Casini, McCloskey, Rolla and Pala (2025), the outcome is compared between
        non-compliers with the instrument on and off. Each date is classified without its own row,
        and controls are fitted on the tested rows. Compliers that were missed bias the test towards
        rejection, so it warns if a p-value of 0.10 or less comes with a difference in the treatment.

        Parameters
        ----------
        window, alpha, two_sided : optional
            As for :meth:`compliers`. With ``window=None`` no date is classified, and every row of
            the mask in `among` counts as a non-complier.
        among : {"all", "always-takers", "never-takers"} or boolean mask
            All non-compliers; those whose local mean treatment is above, or below, the sample's; or
            those in the mask, which must not depend on a row's own outcome or treatment.
        compare : {"means", "variances", "distributions"}
            A t test with the fit's HAC, EWC or clusters, the ratio of the variances, or Kolmogorov
            and Smirnov's distance. The last two take p-values from rotating the instrument in time.
        reps, seed, n_jobs, progress : optional
            The number of rotations, their seed, the workers, and whether to show a bar.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, truth = smc.datasets.simulate_iv(1500, strength=60)
        >>> data["z"] = 1.0 * (data["z1"] > 1)
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z]", data).fit("full")
        >>> statistic, pvalue = fit.test_exclusion()
        >>> test = fit.test_exclusion(None, among=~truth.subsample, compare="distributions")
        """
        on, alpha, problem = self._instrument_on(), check_alpha(alpha), self._estimator.source
        choice("compare", compare, COMPARISONS)
        if isinstance(among, str):
            label = choice("among, unless it is a mask,", among, _GROUPS)
            rows = problem.everything
            if window is None:
                raise InputError(
                    f"among={among!r} needs a window to find the non-compliers. Give a window with "
                    "any choice of among, or window=None with a mask of known non-compliers."
                )
        else:
            label, rows = "mask", self.model._read_mask(among, "among")
        y, d, x = problem.local_series()
        facts = [("Among", "the mask's rows" if window is None else f"non-compliers ({label})")]
        if window is not None:
            sizes = _read_window(window)
            local_y, local_d = windowed_series(problem, on)
            found, pvalue, more = classify(local_y, local_d, on, sizes, alpha, two_sided, True)
            rows, facts = rows & (pvalue >= alpha), facts + more
            if two_sided and alpha > _LARGEST_ALPHA:
                warn(
                    f"With alpha above {_LARGEST_ALPHA}, neighbouring dates select one another so "
                    "strongly that the exclusion test rejects too often. Lower alpha."
                )
            if label.endswith("takers"):
                local = (sizes[0] * found.off + sizes[1] * found.on) / sum(sizes)
                rows &= (local > d.mean()) == (label == "always-takers")
        return exclusion_test(
            y[rows], d[rows], on[rows], x[rows], problem.clock.take(rows), self._spec, compare,
            facts, [] if problem.events is None else [_EVENTS_NOTE],
            _NARROW_THE_MASK if label == "mask" else _GIVE_A_MASK,
            reps=check_reps(reps), seed=seed, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip
