"""The additive problem on long samples: solve it on cells, then refine each boundary."""

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._additive import Additive
from sm_causal.instruments.search._lattice import solve_lattice
from sm_causal.instruments.search._limits import Rules

#: The exact lattice is quadratic at worst, so it takes at most this many rows or cells.
EXACT_ROWS = 2000

_ROWS_PER_CELL = 8
_REACH = np.arange(-3 * _ROWS_PER_CELL, 3 * _ROWS_PER_CELL + 1)


def solve_additive(prefix: Array, rules: Rules) -> Array:
    """Boundaries of an admissible set: the best up to `EXACT_ROWS`, a good one above.

    Cells are merged level by level, so that each refinement is a lattice of fixed size.
    """
    edges = rules.only_choice()
    if edges is not None:
        return edges
    if rules.n <= EXACT_ROWS:
        return Additive(rules).maximise(prefix)
    cuts, coarse = rules.on_cells(max(rules.n // _ROWS_PER_CELL, EXACT_ROWS))
    near = cuts[solve_additive(prefix[cuts], coarse)][:, None] + _REACH
    value, edges = solve_lattice(
        prefix, rules, [row[(row >= 0) & (row <= rules.n)] for row in near]
    )
    # A packed set is admissible even where rounding to cells left nothing admissible nearby.
    packed = rules.packed(rules.least)
    shifts = rules.n - packed[-1] + 1
    sums = sum(prefix[b : b + shifts] - prefix[a : a + shifts] for a, b in packed.reshape(-1, 2))
    return edges if value >= np.max(sums) else packed + np.argmax(sums)
