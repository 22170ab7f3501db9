"""The additive problem, solved exactly over given candidate boundaries.

A subsample is a sequence of boundaries: the start of a run, its end, the next start and
so on. Layer `i` of the lattice holds the best sum for every position of boundary `i`
and every count of rows. A run leaves the number of dropped rows unchanged and a gap the
number of kept rows, so starts are indexed by the first count and ends by the second.
Either step is then a running maximum over positions, and the two counts add up to the
position.
"""

from collections.abc import Sequence

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._limits import NO_RUNS, Rules

# Above this width one vectorised call per row beats `accumulate`.
_WIDE = 150


def solve_lattice(prefix: Array, rules: Rules, candidates: Sequence[Array]) -> tuple[float, Array]:
    """Maximise a sum over the admissible sets whose boundaries are all candidates.

    `prefix` holds the n + 1 cumulative sums of the gains, and `candidates[i]` the
    sorted positions open to boundary `i`. Returns the sum and the boundaries; the sum
    is `-inf` if the candidates form no admissible set.
    """
    best = 0.0 if rules.least == 0 else -np.inf
    finish = None
    layers: list[tuple[Array, Array, int]] = []
    for i, positions in enumerate(candidates):
        is_end = i % 2 == 1
        cap = rules.most if is_end else rules.n - rules.least
        if layers:
            step = _advance(*layers[-1], positions, rules.run, cap)
        else:
            step = _first_starts(positions, cap)
        if step is None:
            break
        positions, table, low = step
        table += (prefix[positions] if is_end else -prefix[positions])[:, None]
        _running_maximum(table)
        layers.append((positions, table, low))
        skip = max(rules.least - low, 0)
        may_finish = i == 2 * rules.runs - 1 if rules.exact else is_end
        if may_finish and skip < table.shape[1]:
            column = skip + int(table[-1, skip:].argmax())
            if table[-1, column] > best:
                best, finish = float(table[-1, column]), (i, low + column)
    if finish is None:
        return best, NO_RUNS
    return best, _trace(layers[: finish[0] + 1], finish[1], rules)


def _first_starts(positions: Array, cap: int) -> tuple[Array, Array, int] | None:
    positions = positions[positions <= cap]
    if not positions.size:
        return None
    low = int(positions[0])
    table = np.full((positions.size, positions[-1] - low + 1), -np.inf)
    table[np.arange(positions.size), positions - low] = 0.0
    return positions, table, low


def _advance(
    before: Array,
    table: Array,
    low: int,
    positions: Array,
    run: int,
    cap: int,
) -> tuple[Array, Array, int] | None:
    """Carry a layer to the next boundary, re-indexed by the other count."""
    height, width = table.shape
    high = low + width - 1
    begin, stop = positions.searchsorted((before[0] + run, cap + high + 1))
    if begin >= stop:
        return None
    positions = positions[begin:stop]
    first, last = int(positions[0]), int(positions[-1])
    new_low, new_high = max(first - high, run), min(last - low, cap)
    if new_low > new_high:
        return None
    # Column c of `padded` holds the old count `top - c`, so that every row of the new
    # table is one contiguous window of it.
    top, bottom = max(last - new_low, high), min(first - new_high, low)
    padded = np.full((height, top - bottom + 1), -np.inf)
    padded[:, top - high : top - low + 1] = table[:, ::-1]
    size = new_high - new_low + 1
    windows = np.ndarray(
        (height, padded.shape[1] - size + 1, size),
        padded.dtype,
        padded,
        strides=(*padded.strides, padded.itemsize),
    )
    rows = before.searchsorted(positions - run, side="right") - 1
    return positions, windows[rows, top + new_low - positions], new_low


def _running_maximum(table: Array) -> None:
    if table.shape[1] < _WIDE:
        np.fmax.accumulate(table, axis=0, out=table)
        return
    above = table[0]
    for row in table[1:]:
        above = np.maximum(above, row, out=row)


def _trace(layers: list[tuple[Array, Array, int]], count: int, rules: Rules) -> Array:
    edges = []
    latest = rules.n
    for positions, table, low in reversed(layers):
        stop = positions.searchsorted(latest, side="right")
        edge = int(positions[table[:stop, count - low].argmax()])
        edges.append(edge)
        count, latest = edge - count, edge - rules.run
    return np.array(edges[::-1])
