"""What an omitted control could do to projections by least squares."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._options import strict_keywords
from sm_causal.core.formula._placeholders import fill, placeholders
from sm_causal.paths._results import PathResults
from sm_causal.paths._sensitivity import Scenario, Sensitivity, Sums
from sm_causal.projection._estimates import solve
from sm_causal.projection._partial import squares
from sm_causal.projection._projections import Projections


@strict_keywords
class OmittedControl(PathResults):
    """The results' door to the bounds."""

    _projections: Projections

    def sensitivity(
        self,
        r2_outcome: float = 0.05,
        r2_treatment: float = 0.05,
        *,
        benchmark: Any = None,
        multiple: float = 1.0,
        alpha: float = 0.05,
    ) -> Sensitivity:
        """
        How far an omitted control could move each response of a fit by least squares.

        A control with these two partial R-squared moves a response by exactly ``bias``, one way or
        the other (Cinelli and Hazlett 2020). Both are taken after the controls, fixed effects and
        any other treatments, with the fit's weights, and within each state.

        Parameters
        ----------
        r2_outcome : float
            The share of the regression's residual variance that the omitted control explains.
        r2_treatment : float
            The share of the treatment's residual variance that it explains.
        benchmark : str or list of str, optional
            Terms or columns of the controls. Their joint strength, found for each response by
            fitting without them, replaces the two shares.
        multiple : float
            Take the omitted control to be so many times as strong as the benchmark.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> formula = "unemp ~ lags(unemp, 2) + lag(infl) + [move]"
        >>> fit = smc.IVImpulseResponse.from_formula(formula, data, horizons=4).fit()
        >>> fit.sensitivity(benchmark="lag(infl)").summary_frame().shape
        (5, 6)
        """
        scenario = Scenario.read(self, r2_outcome, r2_treatment, benchmark, multiple, alpha)
        projections, without = self._projections, None
        _refuse_instruments(projections)
        if scenario.benchmark:
            design = projections.design
            dropped = self._filled(scenario).columns(
                design.x_names, design.x_terms or design.x_names
            )
            names = [name for name, out in zip(design.x_names, dropped) if out]
            shorter = replace(design, redundant=[*design.redundant, *names])
            without = _sums(replace(projections, design=shorter))
        side = "the treatment's residual variance"
        return Sensitivity(self, scenario, _sums(projections), without, side)

    def _filled(self, scenario: Scenario) -> Scenario:
        """With `outcome()` and `horizon()` spelt out, as they are in the controls."""
        layout, names = self._layout, []
        for text in scenario.benchmark:
            if placeholders(text):
                pairs = product(layout.outcomes, layout.horizons)
                names += [fill(text, self.model._table, outcome=y, horizon=h) for y, h in pairs]
            else:
                names.append(text)
        return replace(scenario, benchmark=list(dict.fromkeys(names)))


def _refuse_instruments(projections: Projections) -> None:
    design, selection = projections.design, projections.selection
    zeroed = selection.mask is not None and selection.outside != "drop"
    if design.z is not None:
        cause = "this fit has an instrument"
    elif design.multiplier:
        cause = "in a multiplier the shock is an instrument for the treatment's sum"
    elif selection.weights is not None or selection.searched or zeroed:
        cause = "this fit weights its first stage, which makes an instrument of the treatment"
    else:
        return
    raise InputError(
        f"sensitivity() is for least squares, but {cause}. An instrument may be invalid in ways that "
        "these bounds do not cover. To judge it, call sensitivity() on the reduced form: the same "
        "formula with the instrument alone in the bracket."
    )


def _sums(projections: Projections) -> Sums:
    positions = projections.design.positions
    residuals, weights = np.empty((2, positions.size))
    for block in projections.blocks():
        solution = solve(projections.partialled(block), "2sls")
        places = positions[block.regressions]
        residuals[places] = squares(solution.resid)[:, None]
        weights[places] = np.einsum("jnn->jn", solution.bread)
    return Sums(residuals, weights)
