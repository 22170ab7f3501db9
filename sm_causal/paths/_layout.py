"""How responses are arranged in the flat vector of parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.core.storage._stored import Saved

_AXES = {"outcome": 0, "state": 1, "level": 2, "treatment": 2}


def label_text(label: Any) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label)


@dataclass(frozen=True)
class Layout(Saved):
    """Outcomes vary slowest, then states, then levels or treatments, and horizons fastest.

    `states` are the values of the expression `by`, and `levels` those of the treatment; either may be
    empty. `texts` spells the levels, `baseline` what they are compared with, and `doses` holds their
    distances from it if they are numbers. `treatments` is empty unless there are several, and then
    there are no levels.
    """

    outcomes: list[str]
    treatment: str
    horizons: list[int]
    by: str | None = None
    states: list[Any] = field(default_factory=list)
    levels: list[Any] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    baseline: str = ""
    doses: Array | None = None
    treatments: Sequence[str] = ()

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The labels that tell one path from another."""
        found = {
            "outcome": self.outcomes,
            "state": self.states,
            "level": self.levels,
            "treatment": list(self.treatments),
        }
        return {name: labels for name, labels in found.items() if labels}

    @property
    def positions(self) -> IntArray:
        """Each parameter's position, by outcome, state, level or treatment, and horizon: four axes."""
        axes = (self.outcomes, self.states, self.levels or self.treatments, self.horizons)
        shape = [max(len(labels), 1) for labels in axes]
        return np.arange(np.prod(shape)).reshape(shape)

    @property
    def placebo(self) -> BoolArray:
        return np.array(self.horizons) < 0

    def groups(self, *axes: str) -> Iterator[tuple[dict[str, Any], IntArray]]:
        """The labels on those of `axes` that exist, with their positions as (paths, horizons)."""
        kept = {name: labels for name, labels in self.axes.items() if name in axes}
        places = [_AXES[name] for name in kept]
        positions = np.moveaxis(self.positions, places, range(len(places)))
        for at in np.ndindex(positions.shape[: len(places)]):
            labels = {name: kept[name][j] for name, j in zip(kept, at)}
            yield labels, positions[at].reshape(-1, len(self.horizons))

    def across(self, axis: str) -> Iterator[tuple[dict[str, Any], IntArray]]:
        """The groups of paths that differ on `axis` alone."""
        return self.groups(*(name for name in self.axes if name != axis))

    def paths(self) -> Iterator[tuple[dict[str, Any], IntArray]]:
        """Each path's labels and positions."""
        return ((labels, found[0]) for labels, found in self.groups(*self.axes))

    def _stems(self) -> list[tuple[str, list[str]]]:
        parts = [
            [f"state={label_text(state)}" for state in self.states],
            [f"d={level}" for level in self.texts],
            [f"treatment={name}" for name in self.treatments],
        ]
        return [(y, rest) for y, *rest in product(self.outcomes, *filter(None, parts))]

    def names(self) -> list[str]:
        return [
            f"{y}[{','.join([*rest, f'h={h}'])}]"
            for y, rest in self._stems()
            for h in self.horizons
        ]

    def terms(self) -> list[str]:
        return [
            f"{y}[{','.join(rest)}]" if rest else y
            for y, rest in self._stems()
            for _ in self.horizons
        ]

    def keys(self) -> dict[str, Any]:
        """Each parameter's outcome, state, level or treatment, and horizon, as columns."""
        columns = zip(*product(*self.axes.values(), self.horizons))
        return dict(zip([*self.axes, "horizon"], map(list, columns)))

    def columns(self) -> pd.Index:
        """One label per path."""
        if len(self.axes) == 1:
            return pd.Index(self.outcomes, name="outcome")
        return pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))

    def contrast(self, level: Any = None) -> str:
        """The shock in words."""
        if not self.levels:
            return self.treatment
        return f"{self.treatment} = {self.texts[self.levels.index(level)]} against {self.baseline}"

    def condition(self, state: Any) -> str:
        """A state in words."""
        by = str(self.by)
        return f"{by if by.isidentifier() else f'({by})'} = {label_text(state)}"

    def title(self, labels: dict[str, Any]) -> str:
        """A path in words."""
        when = f", when {self.condition(labels['state'])}" if "state" in labels else ""
        shock = labels.get("treatment") or self.contrast(labels.get("level"))
        return f"Response of {labels['outcome']} to {shock}{when}"
