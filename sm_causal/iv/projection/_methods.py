"""Repeat a fit for the outcome at each horizon."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing, warn
from sm_causal.core._options import check_alpha, choice, flag, parse_horizons, strict_keywords
from sm_causal.core.data._outcomes import RESPONSES, stack_responses
from sm_causal.iv._base import IVState
from sm_causal.iv._first_stage import first_stage_f
from sm_causal.iv.projection._dynamics import DynamicEffects
from sm_causal.iv.robust._confidence_set import ConfidenceSet
from sm_causal.iv.robust._methods import hints
from sm_causal.iv.robust._tester import TESTS


@strict_keywords
class DynamicMethods(IVState):
    """The results' door to dynamic effects."""

    def impulse_response(
        self,
        horizons: Any = 12,
        *,
        response: str = "level",
        cumulate_treatment: bool = False,
        robust: bool = False,
        alpha: float = 0.05,
        test: str = "clr",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> DynamicEffects:
        """
        Repeat the fit for the outcome at each horizon, on this fit's subsample.

        HAC covariances use at least ``h + 1`` lags at horizon h.

        Parameters
        ----------
        horizons : int or list of int
            An int H means 0 to H.
        response : {"level", "change", "long_difference", "cumulative"}
            What is measured at horizon h: ``y(t+h)``, ``y(t+h) - y(t)``, ``y(t+h) - y(t-1)``, or
            ``y(t) + ... + y(t+h)``.
        cumulate_treatment : bool
            Sum the treatment from t to t + h. With ``response="cumulative"`` this gives the
            multipliers of Ramey and Zubairy (2018).
        robust : bool
            Add weak-instrument-robust sets. After a search, they search again at each horizon.
        alpha : float
            Intervals and sets have level ``1 - alpha``.
        test, n_jobs, progress : optional
            As for :meth:`conf_set`.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data, _ = smc.datasets.simulate_iv()
        >>> fit = smc.SubsampleIV.from_formula("y ~ [d ~ z1]", data).fit()
        >>> multipliers = fit.impulse_response(8, response="cumulative", cumulate_treatment=True)
        """
        record = self._rows("impulse_response()")
        problem, mask = record.problem, record.mask
        horizons, alpha = parse_horizons(horizons, 0), check_alpha(alpha)
        robust, test = flag("robust", robust), choice("test", test, TESTS)
        outcome, treatment = record.series
        place = (record.timeline, record.sample.rows, horizons)
        y = stack_responses([outcome], *place, response)[:, 0]
        d = np.broadcast_to(problem.d[:, None], y.shape)
        if flag("cumulate_treatment", cumulate_treatment):
            d = stack_responses([treatment], *place, "cumulative")[:, 0]
        rows, sets, widths, failures = [], {}, [], {}
        for j, horizon in enumerate(horizons):
            present = ~np.isnan(y[:, j] + d[:, j])
            used, row = (
                mask[present],
                [horizon, np.nan, np.nan, int((mask & present).sum()), np.nan],
            )
            rows.append(row)
            if horizon == 0 and response == "change":
                row[1:3] = 0.0, 0.0
                row[4] = self.first_stage.fvalue
                continue
            spec = replace(self._spec, min_lags=horizon + 1)
            later = record.at_horizon(y[:, j], d[:, j], present, spec)
            try:
                if not used.any():
                    raise InputError("No row has the outcome.")
                equation = later.equation()
                fit = later.estimate(equation)
            except InputError as error:
                failures[horizon] = str(error)
                continue
            row[1:3] = fit.params[fit.effect], np.sqrt(fit.cov[fit.effect, fit.effect])
            row[3:] = len(equation.y), first_stage_f(equation, spec)
            widths.append(fit.bandwidth)
            if robust:
                tester = later.tester(test, "null")
                sets[horizon] = ConfidenceSet(
                    tester, alpha, hints(*row[1:3]), self._effect, n_jobs, progress
                )
        _report(failures, len(horizons))
        facts = [
            ("Response", RESPONSES[response]),
            ("Treatment", "summed from t to t+h" if cumulate_treatment else "at t"),
            *record.sample.facts,
            *self._spec.facts(np.array(widths) if widths else None),
        ]
        frame = pd.DataFrame(rows, columns=["horizon", "coef", "std_err", "nobs", "fvalue"])
        notes = ["Standard errors hold only under strong instruments."]
        notes += ["Horizon h uses at least h + 1 lags."] * self._spec.uses_kernel
        return DynamicEffects(
            frame, sets, alpha, f"Effect of {self._effect} on {outcome.name}", facts, notes
        )


def _report(failures: dict[int, str], count: int) -> None:
    if failures:
        cause = next(iter(failures.values()))
        if len(failures) == count:
            raise InputError(f"No horizon can be estimated. {cause}")
        warn(f"The effects at horizon {listing(failures)} are NaN, and the others stand. {cause}")
