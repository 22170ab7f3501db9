"""How responses are arranged in the flat vector of parameters."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import Array, IntArray
from sm_causal.core.storage._stored import Saved
from sm_causal.propensity._levels import Levels


@dataclass(frozen=True)
class Layout(Saved):
    """Outcomes vary slowest and horizons fastest. `base` and `chosen` are positions in `levels`."""

    outcomes: list[str]
    policy: str
    levels: Levels
    base: int
    chosen: list[int]
    horizons: list[int]

    @property
    def positions(self) -> IntArray:
        """Each parameter's position, by outcome, chosen level and horizon."""
        shape = (len(self.outcomes), len(self.chosen), len(self.horizons))
        return np.arange(np.prod(shape)).reshape(shape)

    @property
    def labels(self) -> list[object]:
        return [self.levels.labels[j] for j in self.chosen]

    @property
    def texts(self) -> list[str]:
        return [self.levels.text(j) for j in self.chosen]

    def names(self) -> list[str]:
        return [
            f"{y}[d={d},h={h}]" for y, d, h in product(self.outcomes, self.texts, self.horizons)
        ]

    def terms(self) -> list[str]:
        return [f"{y}[d={d}]" for y, d, _ in product(self.outcomes, self.texts, self.horizons)]

    def keys(self) -> dict[str, Any]:
        """Each parameter's outcome, level and horizon."""
        columns = zip(*product(self.outcomes, self.labels, self.horizons))
        return dict(zip(["outcome", "level", "horizon"], map(list, columns)))

    def contrast(self, j: int) -> str:
        return f"{self.policy} = {self.texts[j]} against {self.levels.text(self.base)}"

    def doses(self, purpose: str) -> Array:
        """Each chosen level's distance from the baseline."""
        values = self.levels.values
        if values is None:
            raise InputError(
                f"{purpose} needs numeric policy levels, but they are {listing(self.levels.labels)}."
            )
        return values[self.chosen] - values[self.base]

    def mirror_pairs(self) -> list[tuple[int, int]]:
        """The chosen levels that lie equally far above and below the baseline."""
        doses = self.doses("Symmetry")
        mirrored = np.abs(doses[:, None] + doses) < 1e-5 * np.abs(doses).max()
        pairs = [(up, down) for up, down in np.argwhere(mirrored).tolist() if doses[up] > 0]
        if not pairs:
            raise InputError(
                "Symmetry needs two levels equally far above and below the baseline, "
                f"{self.levels.text(self.base)}, but the levels are {', '.join(self.texts)}."
            )
        return pairs
