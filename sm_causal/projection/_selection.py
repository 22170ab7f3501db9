"""Choose the rows or the weights of all projections at once, from the first stage."""

from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._errors import InputError, warn
from sm_causal.core._limits import MAX_COLUMNS, check_limit
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._linalg import fits_exactly
from sm_causal.core.inference._sums import renumber
from sm_causal.core.storage._stored import Saved
from sm_causal.instruments.search import Limits, find_subsample
from sm_causal.instruments.weights import FEWEST_ROWS, first_stage_weights
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._partial import Block, partial_out, squares


@dataclass(frozen=True, eq=False)
class Selection(Saved):
    """The rows of a fit, or its first-stage weights, and how they were chosen.

    `chosen_by` is "full", "mask", "weighted", "ols" or "fgls". Rows outside `mask` are dropped, or
    with `outside="zero"` have their instruments set to zero. A search obeys `limits` and may not drop
    the rows of `keep`; `searched` is False if that left it no choice.
    """

    limits: Limits
    keep: BoolArray
    chosen_by: str = "full"
    mask: BoolArray | None = None
    outside: str = "drop"
    searched: bool = False
    weights: Array | None = None
    scale_weights: bool = True
    bias_aware: bool = False

    @property
    def rows(self) -> BoolArray:
        return np.ones(len(self.keep), dtype=bool) if self.mask is None else self.mask

    @property
    def kept(self) -> BoolArray:
        """The subsample as users see it."""
        return self.rows if self.weights is None else self.weights >= 0.5

    @property
    def allows_for_bias(self) -> bool:
        """Whether standard errors allow for the gap between this fit and the weighted one."""
        return self.searched and self.bias_aware

    @property
    def weights_name(self) -> str:
        """The first-stage weights in words, if there are any."""
        if self.chosen_by != "weighted":
            return ""
        return "relevance and calm" if self.scale_weights else "relevance"

    def whole(self) -> "Selection":
        """All rows, with no weights."""
        return replace(self, chosen_by="full", mask=None, searched=False, weights=None)

    def weighted(self, design: ProjectionDesign) -> "Selection":
        """All rows, with the weights that the first stage gives them unless they are too few."""
        weights = None
        if len(self.keep) >= FEWEST_ROWS:
            weights = first_stage_weights(*first_stage(design)[:2], self.scale_weights)
        return replace(self.whole(), chosen_by="weighted", weights=weights)

    def instruments(self, design: ProjectionDesign) -> Array:
        """The instruments as the regressions use them."""
        if self.weights is not None:
            return first_stage(design)[0] * self.weights[:, None]
        if self.mask is not None and self.outside == "zero":
            return design.instruments * self.mask[:, None]
        return design.instruments


def first_stage(design: ProjectionDesign, y: Array | None = None) -> tuple[Array, Array, Array]:
    """The orthonormal instruments, the one treatment at t and `y`, as residuals on the controls.

    They are on the rows that have `y`, and zero elsewhere.
    """
    d, one = design.d.T, np.zeros(1, dtype=int)
    outcome = d if y is None else y[None]
    parts = partial_out(Block(one, outcome, d[None], one, design.instruments, design.controls()))
    return parts.z[0, parts.z[0].any(axis=1)].T, parts.d[0, 0], parts.y[0]


def controls_with_dummies(design: ProjectionDesign) -> Array:
    """A search under the null takes the controls out anew on each subsample, so it needs these."""
    if not design.effects:
        return design.x
    sets = [renumber(codes) for codes in design.effects]
    count = sum(codes.max() + 1 for codes in sets)
    check_limit(count, MAX_COLUMNS, "fixed effects in a robust set after a search", "Use 'full'.")
    dummies = [np.eye(codes.max() + 1)[codes] for codes in sets]
    return np.hstack([np.ones((len(design.x), 1)), design.controls().x, *dummies])


def search_or_weigh(design: ProjectionDesign, wanted: Selection, name: str) -> Selection:
    """The rows that "ols" or "fgls" finds, or the weights. `name` is the user's word for it."""
    _check(design, name)
    z, d, y = first_stage(design)
    if squares(d - z @ (z.T @ d)) <= 1e-13 * squares(design.d[:, 0] - design.d.mean()):
        raise InputError(
            f"subsample={name!r} looks for where the instruments work, but "
            f"{design.treatments[0].name!r} is its own instrument, which works everywhere. Use 'full' "
            "or a mask."
        )
    if wanted.chosen_by == "weighted":
        if len(d) < FEWEST_ROWS:
            warn(
                f"Weights need at least {FEWEST_ROWS} rows, and there are {len(d)}, so this is the "
                "full-sample fit."
            )
        return wanted.weighted(design)
    mask = np.ones(len(d), dtype=bool)
    if wanted.chosen_by == "fgls":
        outcome = _outcome_at_t(design)
        mask = ~np.isnan(outcome)
        z, d, y = (values[mask] for values in first_stage(design, outcome))
    keep = wanted.keep[mask]
    wanted.limits.check(len(d), keep)
    found, searched = find_subsample(wanted.chosen_by, z, d, y, wanted.limits, keep)
    mask[mask] = found.mask
    return replace(wanted, mask=mask, searched=searched)


def _check(design: ProjectionDesign, name: str) -> None:
    obstacles = {
        "in a panel": design.sample.clock.unit is not None,
        "with by=": design.states is not None,
        "with several treatments": len(design.treatments) > 1,
        "with weights=": design.weights is not None,
        "with outcome() or horizon()": design.variant_of is not None,
    }
    for where, holds in obstacles.items():
        if holds:
            raise InputError(
                f"subsample={name!r} follows one first stage through time, so it is not available "
                f"{where}. Use 'full' or a mask."
            )


def _outcome_at_t(design: ProjectionDesign) -> Array:
    y = design.outcomes[0].responses(design.timeline, design.sample.rows, [0], "level")[:, 0]
    rows = ~np.isnan(y)
    regressors = np.hstack([controls_with_dummies(design), design.d])[rows]
    if len(design.outcomes) > 1 or not rows.any() or fits_exactly(y[rows], regressors):
        raise InputError(
            "subsample='fgls' also uses the outcome at t, so it needs a single outcome that the "
            "treatment and the controls do not fit exactly. Use 'relevance' or 'ols', which rest on "
            "the first stage alone."
        )
    return y
