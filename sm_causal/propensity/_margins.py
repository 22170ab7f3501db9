"""Marginal effects, and their labelled table."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from sm_causal.core._errors import listing, warn
from sm_causal.core._options import strict_keywords
from sm_causal.core._types import Array, BoolArray, Facts
from sm_causal.core.inference._constraints import inference
from sm_causal.core.inference._linalg import is_constant
from sm_causal.core.report._summary import Displayed, Summary, estimates_block
from sm_causal.core.storage._stored import Saved
from sm_causal.propensity._record import Record


def choose_totals(
    found: Mapping[str, dict[int, Array] | None], used: BoolArray, at: str
) -> tuple[dict[str, dict[int, Array]], list[str]]:
    """The slopes in `found` that give totals, by position among the `used` columns, and notes."""
    place = np.cumsum(used) - 1
    shared = {
        name: {place[column]: slope for column, slope in slopes.items() if used[column]}
        for name, slopes in found.items()
        if slopes is not None and at == "overall" and used[list(slopes)].any()
    }
    notes = []
    if shared:
        notes.append(
            f"The effect of {listing(shared)} is the total through every term that holds it. "
            "The rows of those other terms keep all other columns fixed, so do not report them."
        )
    if left := [name for name in found if found[name] is None or at != "overall"]:
        cause = "at='overall' gives totals" if at != "overall" else "No total could be found"
        notes.append(
            f"{listing(left)} enter(s) several terms, but each row here keeps all other columns "
            f"fixed, so it is not that variable's effect. {cause}; or compare predict() on "
            "changed data."
        )
        warn(notes[-1])
    return shared, notes


def marginal_effects(
    fit: Record, at: str, shared: Mapping[str, Mapping[int, Array]]
) -> tuple[list[str], Array, Array]:
    """Names, effects (names by levels) and their derivatives in the estimate's `theta`.

    `shared` gives, for a variable in several columns, each of those columns' derivative in it.
    """
    estimate, x, varying = fit.estimate, fit.x, ~is_constant(fit.x)
    if at == "zero":
        x = x[:1] * ~varying
    elif at != "overall":
        x = (np.mean if at == "mean" else np.median)(x, axis=0, keepdims=True)
    margins = partial(estimate.likelihood.margins, estimate.theta, estimate.standardised(x))
    names = [name for name, shown in zip(fit.names, varying) if shown]
    found = dict(zip(names, zip(*margins(estimate.basis[varying], np.full(len(x), 1 / len(x))))))
    for name, slopes in shared.items():
        parts = [
            margins(estimate.basis[[column]], slope / len(x)) for column, slope in slopes.items()
        ]
        effect, jacobian = (np.sum(each, axis=0)[0] for each in zip(*parts))
        found[name] = effect, jacobian
    shape = len(found), len(fit.levels)
    effects = np.reshape([effect for effect, _ in found.values()], shape)
    return list(found), effects, np.reshape([j for _, j in found.values()], (*shape, fit.n_params))


@strict_keywords
class MarginalEffects(Saved, Displayed):
    """
    The effects of the regressors on the probability of each level.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : DataFrame
        Regressors by levels.
    margeff_cov : DataFrame
        The covariance of all the effects, indexed by level and then regressor.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data = smc.datasets.load_policy()
    >>> effects = smc.OrderedPropensity.from_formula("move ~ infl", data).fit().get_margeff()
    >>> bool(effects.margeff.loc["infl", 0.5] > 0)
    True
    """

    _df: float | Array | None = None
    _notes: Sequence[str] = ()

    def __init__(
        self,
        effects: pd.DataFrame,
        cov: Array,
        facts: Facts,
        notes: Sequence[str],
        df: float | Array | None,
    ) -> None:
        index = pd.MultiIndex.from_product(
            [effects.columns, effects.index], names=["level", "term"]
        )
        errors = np.sqrt(np.maximum(cov.diagonal(), 0)).reshape(effects.shape, order="F")
        self.margeff = effects
        self.margeff_se = pd.DataFrame(errors, effects.index, effects.columns)
        self.margeff_cov = pd.DataFrame(cov, index, index)
        self.tvalues = effects / self.margeff_se
        pvalues = inference(effects.to_numpy().ravel("F"), errors.ravel("F"), 0.05, df)["pvalue"]
        pvalues = pvalues.reshape(effects.shape, order="F")
        self.pvalues = pd.DataFrame(pvalues, effects.index, effects.columns)
        self._facts, self._notes, self._df = facts, list(notes), df

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Intervals at level ``1 - alpha``, in columns 0 and 1, by level and regressor.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> effects = smc.OrderedPropensity.from_formula("move ~ infl", data).fit().get_margeff()
        >>> effects.conf_int().shape
        (3, 2)
        """
        return self.summary_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        One row per level and regressor, with the columns of a fit's ``summary_frame``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> effects = smc.OrderedPropensity.from_formula("move ~ infl", data).fit().get_margeff()
        >>> rises = effects.summary_frame().loc[0.5]
        """
        coef, errors = (x.to_numpy().ravel(order="F") for x in (self.margeff, self.margeff_se))
        columns = inference(coef, errors, alpha, self._df)
        return pd.DataFrame(columns, self.margeff_cov.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """
        One table per level, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_causal as smc
        >>> data = smc.datasets.load_policy()
        >>> effects = smc.OrderedPropensity.from_formula("move ~ infl", data).fit().get_margeff()
        >>> table = effects.summary()
        """
        frame, (terms, levels) = self.summary_frame(alpha), self.margeff.axes
        blocks = [
            estimates_block(
                terms,
                frame.iloc[j * len(terms) : (j + 1) * len(terms)],
                alpha,
                f"Effect on P({levels.name} = {level})",
                use_t=self._df is not None,
            )
            for j, level in enumerate(levels)
        ]
        return Summary("Marginal effects", self._facts, blocks, self._notes)
