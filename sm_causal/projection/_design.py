"""What projections are made from, and their regressions in blocks of a bounded size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.data._outcomes import Outcome
from sm_causal.core.data._sample import Sample
from sm_causal.core.data._timeline import Timeline
from sm_causal.core.storage._stored import Saved
from sm_causal.projection._partial import Block, Controls

# Rows times regressions. A block of this size stays in the processor's cache.
_BLOCK_CELLS = 2**17
# However long the sample, this many outcomes still share the work on their controls.
_SHARED_OUTCOMES = 4


@dataclass(frozen=True, eq=False)
class Variant(Saved):
    """The rows and the columns of the controls that some outcomes have at some horizons."""

    rows: BoolArray
    columns: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ProjectionDesign(Saved):
    """The evaluated columns of a model. There is a regression for each outcome, state and horizon.

    `outcomes` and `treatments` lie along the whole timeline, and `kinds` says how each outcome's
    response is measured. The other arrays have the rows of `sample`: the controls `x`, the instruments
    `z` (None where the treatments at t are their own), a code for each set of `effects` and for the
    `states`, and analytic `weights`. With `variants`, `variant_of` (outcomes by horizons) picks each
    regression's. With `common`, an outcome keeps only the rows that it has at every horizon. The
    fixed effects replace the controls named in `redundant`. `x_terms` holds the term that each control
    came from.
    """

    timeline: Timeline
    sample: Sample
    horizons: list[int]
    outcomes: list[Outcome]
    kinds: list[str]
    treatments: list[Outcome]
    cumulate_treatment: bool
    x: Array
    x_names: list[str]
    z: Array | None
    z_names: list[str]
    common: bool = False
    effects: list[IntArray] = field(default_factory=list)
    states: IntArray | None = None
    weights: Array | None = None
    variants: list[Variant] = field(default_factory=list)
    variant_of: IntArray | None = None
    redundant: list[str] = field(default_factory=list)
    x_terms: Sequence[str] = ()
    effect_names: Sequence[str] = ()
    weights_name: str = ""

    _transient = ("shape", "_common_rows")

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of outcomes, states and horizons, in which order regressions are numbered."""
        states = 1 if self.states is None else int(self.states.max()) + 1
        return len(self.outcomes), states, len(self.horizons)

    @property
    def positions(self) -> IntArray:
        """For each regression and treatment, its place among the parameters."""
        (outcomes, states, horizons), count = self.shape, len(self.treatments)
        places = np.arange(outcomes * states * count * horizons).reshape(-1, count, horizons)
        return places.swapaxes(1, 2).reshape(-1, count)

    @property
    def multiplier(self) -> bool:
        """Whether the treatments are summed over some horizon."""
        return self.cumulate_treatment and max(self.horizons) > 0

    @property
    def d(self) -> Array:
        """The treatments at t, as columns."""
        return np.column_stack([each.values[self.sample.rows] for each in self.treatments])

    @property
    def instruments(self) -> Array:
        return self.d if self.z is None else self.z

    def columns(self, among: tuple[int, ...] | None = None) -> list[int]:
        """The controls that enter a regression: all or a variant's, less the redundant."""
        every = range(len(self.x_names)) if among is None else among
        return [j for j in every if self.x_names[j] not in self.redundant]

    def controls(self, columns: tuple[int, ...] | None = None) -> Controls:
        """The controls, or some of their columns, with the fixed effects and the weights."""
        kept = self.columns(columns)
        x = self.x if len(kept) == len(self.x_names) else self.x[:, kept]
        root = None if self.weights is None else np.sqrt(self.weights / self.weights.mean())
        return Controls(x, self.effects, root)

    def variant(self, outcome: int, horizon: int) -> Variant | None:
        """The variant of an outcome at a horizon, both by position."""
        return None if self.variant_of is None else self.variants[self.variant_of[outcome, horizon]]

    def blocks(self, z: Array, regressions: IntArray | None = None) -> Iterator[Block]:
        """All regressions, or some, with the instruments `z`. A block shares its controls.

        Outcomes at one horizon stay together, since they often share their rows and first stage.
        """
        wanted = np.arange(np.prod(self.shape)) if regressions is None else regressions
        outcome, state, horizon = np.unravel_index(wanted, self.shape)
        variants = map(self.variant, outcome.tolist(), horizon.tolist())
        columns = [None if variant is None else variant.columns for variant in variants]
        order = sorted(
            np.lexsort((outcome, state, horizon)).tolist(), key=lambda j: columns[j] or ()
        )
        size, count = _BLOCK_CELLS // len(z), len(self.outcomes)
        size = size - size % count or max(size, min(count, _SHARED_OUTCOMES))
        for shared, members in groupby(order, columns.__getitem__):
            controls, own = self.controls(shared), wanted[list(members)]
            for start in range(0, len(own), size):
                yield self._block(own[start : start + size], z, controls)

    def _block(self, regressions: IntArray, z: Array, controls: Controls) -> Block:
        outcome, state, horizon = np.unravel_index(regressions, self.shape)
        y = np.empty((len(regressions), len(z)))
        for j in np.unique(outcome):
            y[outcome == j] = self.responses(j, horizon[outcome == j])
        if self.states is not None:
            y[self.states != state[:, None]] = np.nan
        steps, which = np.unique(horizon * self.cumulate_treatment, return_inverse=True)
        return Block(regressions, y, self._treatments(steps), which, z, controls)

    def responses(self, outcome: int, horizons: IntArray) -> Array:
        """An outcome at some horizons (by rows), all by position; NaN where a row is not used."""
        y = self._leads(outcome, horizons)
        if self.common:
            y[:, ~self._common_rows[outcome]] = np.nan
        return y

    def _leads(self, outcome: int, horizons: IntArray) -> Array:
        steps, rows = [self.horizons[h] for h in horizons], self.sample.rows
        y = self.outcomes[outcome].responses(self.timeline, rows, steps, self.kinds[outcome]).T
        if self.variant_of is not None:
            for series, at in zip(y, self.variant_of[outcome, horizons]):
                series[~self.variants[at].rows] = np.nan
        return y

    def _treatments(self, horizons: IntArray) -> Array:
        """The treatments at t, or summed up to each horizon. No instrument moves them before t."""
        if not self.cumulate_treatment:
            return np.ascontiguousarray(self.d.T)[None]
        steps, rows = [max(self.horizons[h], 0) for h in horizons], self.sample.rows
        sums = [d.responses(self.timeline, rows, steps, "cumulative").T for d in self.treatments]
        return np.stack(sums, axis=1)

    @cached_property
    def _common_rows(self) -> BoolArray:
        found = np.ones((len(self.outcomes), len(self.sample.rows)), dtype=bool)
        for horizon in np.arange(len(self.horizons))[:, None]:
            found &= ~np.isnan(self._treatments(horizon)[0]).any(axis=0)
            for outcome, rows in enumerate(found):
                rows &= ~np.isnan(self._leads(outcome, horizon)[0])
        return found
