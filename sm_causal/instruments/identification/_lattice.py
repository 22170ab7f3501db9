"""Thousands of small additive searches at once, one along each lane of the last axis.

The subsample search solves one long problem at a time. The bootstrap has the opposite shape,
so here the loop runs over the few cells and every step is one vectorised maximum. Neither
programme can stand in for the other: each is at least ten times slower on the other's problems.
"""

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.instruments.search._limits import Rules


def sweep(prefix: Array, rules: Rules, *, history: bool = False) -> Array:
    """Best sums by number of runs and of dropped cells, from (cells + 1, lanes) cumulative gains.

    Entry `[t, r, j]` is the best sum within the first `t` cells that has `r + 1` runs and
    drops `j` cells. Without `history`, only the entry of the last `t` is returned.
    """
    n, run, dropped = rules.n, rules.run, rules.n - rules.least
    shape = (rules.runs, dropped + 1, prefix.shape[1])
    depth = n + 1 if history else 2 * run + 1
    done = np.empty((depth, *shape), dtype=prefix.dtype)
    done[:run] = -np.inf
    # The best sum before the start of a run that is long enough to end, less the prefix there.
    running = np.full(shape, -np.inf, dtype=prefix.dtype)
    for t in range(run, n + 1):
        start = t - run
        if start <= dropped:
            running[0, start] = -prefix[start]
        if start >= 2 * run and rules.runs > 1:
            earlier = done[(start - run) % depth, :-1, :-run] - prefix[start]
            np.maximum(running[1:, run:], earlier, out=running[1:, run:])
        now = np.add(running, prefix[t], out=done[t % depth])
        np.maximum(now[:, 1:], done[(t - 1) % depth, :, :-1], out=now[:, 1:])
    return done if history else done[n % depth]


def trace(done: Array, prefix: Array, rules: Rules, dropped: IntArray) -> IntArray:
    """Boundaries of the best set of each lane that drops at most `dropped[lane]` cells.

    `done` is a sweep with its history. Unused runs are (0, 0).
    """
    (length, runs, width, lanes), run = done.shape, rules.run
    steps, places = np.arange(width)[:, None], np.arange(length)[:, None]
    allowed = np.where(steps <= dropped, done[-1], -np.inf)
    if rules.exact:
        allowed[:-1] = -np.inf
    last, count = np.divmod(allowed.reshape(-1, lanes).argmax(axis=0), width)
    time = np.full(lanes, length - 1)
    edges = np.zeros((2 * runs, lanes), dtype=np.intp)
    for r in range(last.max(), -1, -1):
        lane = np.flatnonzero(last >= r)
        t, j = time[lane], count[lane]
        back = np.minimum(steps, j)
        along = done[t - back, r, j - back, lane]
        gap = np.minimum((along >= along[0]).sum(axis=0) - 1, j)
        end, j = t - gap, j - gap
        start = j
        if r:
            gains = done[:-run, r - 1, j - run, lane] - prefix[run:, lane]
            start = np.where(places[run:] <= end - run, gains, -np.inf).argmax(axis=0) + run
            time[lane], count[lane] = start - run, j - run
        edges[2 * r, lane], edges[2 * r + 1, lane] = start, end
    return edges
