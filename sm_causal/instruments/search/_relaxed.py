"""The additive problem without its limit on the number of rows, in linear time."""

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._limits import Rules

# Listing gives way to the lattice above this many positions per boundary, or sets.
_LIST_POSITIONS = 12
_LIST_SETS = 3000


def relaxed_pass(prefix: Array, run: int, runs: int) -> Array:
    """Best sums over at most `runs` runs, with runs and gaps of at least `run` rows.

    Entry `[i, ..., t]` is the best sum over boundaries 0 to `i`, with boundary `i`
    at or before `t`. Leading axes of `prefix` are separate problems.
    """
    table = np.empty((2 * runs, *prefix.shape))
    table[1:, ..., :run] = -np.inf
    negated = -prefix
    signed = (negated[..., run:], prefix[..., run:])
    np.fmax.accumulate(negated, axis=-1, out=table[0])
    earlier, later = table[..., :-run], table[..., run:]
    for i in range(1, 2 * runs):
        np.fmax.accumulate(earlier[i - 1] + signed[i % 2], axis=-1, out=later[i])
    return table


def best_relaxed(table: Array, rules: Rules) -> tuple[float, list[int]]:
    """The sum and boundaries of the best set of one problem, which may be empty."""
    last = len(table) - 1 if rules.exact else 2 * int(table[1::2, -1].argmax()) + 1
    value = float(table[last, -1])
    if value <= 0 and not rules.exact:
        return 0.0, []
    edges = []
    stop = table.shape[1]
    for i in range(last, -1, -1):
        edges.append(int(table[i, :stop].argmax()))
        stop = edges[-1] - rules.run + 1
    return value, edges[::-1]


def best_relaxed_batch(table: Array, rules: Rules) -> Array:
    """Boundaries of each problem's best set, one column each; unused runs are (0, 0)."""
    layers, problems, length = table.shape
    last = 2 * table[1::2, :, -1].argmax(axis=0) + 1
    if rules.exact:
        last[:] = layers - 1
    edges = np.zeros((layers, problems), dtype=np.intp)
    latest, each = np.full(problems, length - 1), np.arange(problems)
    for i in range(last.max(), -1, -1):
        edge = (table[i] >= table[i, each, latest][:, None]).argmax(axis=1)
        used = i <= last
        edges[i] = edge * used
        latest = np.where(used, edge - rules.run, latest)
    return edges


def bounds_through(prefix: Array, forward: Array, rules: Rules) -> tuple[Array, Array]:
    """Best sums of the sets whose boundary `i` is exactly `t`, at entry `[i, t]`.

    Returns the part from that boundary on, and the whole sum.
    """
    layers, run = len(forward), rules.run
    # In reversed time ends are starts, so layer k holds what k + 1 later boundaries add.
    backward = relaxed_pass(-prefix[::-1], run, layers // 2)
    if not rules.exact:
        np.maximum(backward[1], 0.0, out=backward[1])
        for k in range(2, layers - 1):
            np.maximum(backward[k], backward[k - 2], out=backward[k])
    ahead = np.empty_like(forward)
    ahead[::2], ahead[1::2] = -prefix, prefix
    ahead[:-1, :-run] += backward[-2::-1, -run - 1 :: -1]
    ahead[: -1 : 1 if rules.exact else 2, -run:] = -np.inf
    whole = ahead.copy()
    whole[1:, :run] = -np.inf
    whole[1:, run:] += forward[:-1, :-run]
    return ahead, whole


def list_relaxed(prefix: Array, ahead: Array, whole: Array, run: int, floor: float) -> Array | None:
    """Boundaries of every set with a sum above `floor`, one column each, and of a few more.

    Unused runs are (0, 0). Returns None if there are too many to list.
    """
    alive = whole > floor
    if np.count_nonzero(alive) > _LIST_POSITIONS * len(alive):
        return None
    paths = np.zeros((1, len(alive)), dtype=np.intp)
    last, sums = np.array([-run]), np.zeros(1)
    finished = [paths]
    for i, row in enumerate(alive):
        positions = row.nonzero()[0]
        if not positions.size:
            break
        viable = sums[:, None] > floor - ahead[i][positions]
        viable &= last[:, None] <= positions - run
        parent, column = viable.nonzero()
        if parent.size > _LIST_SETS:
            return None
        paths, last = paths.take(parent, axis=0), positions[column]
        paths[:, i] = last
        if i % 2:
            sums = sums[parent] + prefix[last]
            finished.append(paths)
        else:
            sums = sums[parent] - prefix[last]
    return np.concatenate(finished).T
