"""The additive problem: the admissible set with the largest sum of given gains.

Only the limit on the number of rows makes this problem quadratic in n. Paying a
multiplier for each chosen row instead leaves a problem that is linear in n, and whose
value bounds the true one from above. The same passes, run forward and backward, bound
the best set through each position of each boundary. The exact lattice then needs only
the few positions that those bounds cannot rule out.
"""

from __future__ import annotations

import numpy as np

from sm_causal.iv._search._lattice import solve_lattice
from sm_causal.iv._search._limits import NO_RUNS, Rules

# Positions per boundary in the first lattice, which usually proves its own answer.
_FIRST_CANDIDATES = 12
# The multiplier only affects speed, so its search may stop anywhere.
_MAX_PASSES = 12


def relaxed_pass(prefix: np.ndarray, run: int, runs: int) -> np.ndarray:
    """Best sums when any number of rows may be chosen.

    Entry ``[i, ..., t]`` is the best sum over boundaries 0 to ``i``, with boundary ``i``
    at or before ``t``. Middle axes, if ``prefix`` has leading ones, are separate problems.
    """
    table = np.empty((2 * runs, *prefix.shape))
    table[1:, ..., :run] = -np.inf
    signed = (-prefix[..., run:], prefix[..., run:])
    np.maximum.accumulate(-prefix, axis=-1, out=table[0])
    earlier, later = table[..., :-run], table[..., run:]
    for i in range(1, 2 * runs):
        np.maximum.accumulate(earlier[i - 1] + signed[i % 2], axis=-1, out=later[i])
    return table


class Additive:
    """Solve additive problems under one set of rules, each warm-starting the next."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.multiplier = 0.0
        self._positions = np.arange(rules.n + 1.0)

    def maximise(self, prefix: np.ndarray, floor: float = -np.inf) -> np.ndarray | None:
        """Boundaries of the best admissible set, or None if its sum is at most ``floor``.

        ``prefix`` holds the n + 1 cumulative sums of the gains, starting at zero.
        """
        rules = self.rules
        tolerance = 1e-12 * float(np.abs(prefix).max())
        floor += tolerance
        best = None
        # The sum and size of two sets, one too small and one large enough. Their payoffs
        # are lines in the multiplier, and the lowest bound is near where those cross.
        small, large = (0.0, 0), (float(prefix[-1]), rules.n)
        multiplier, passes = self.multiplier, []
        for _ in range(_MAX_PASSES):
            paid = prefix + multiplier * self._positions
            table = relaxed_pass(paid, rules.run, rules.runs)
            payoff, edges = _trace(table, rules.run)
            bound = payoff - multiplier * rules.least
            if bound <= floor:
                return best
            passes.append((bound, multiplier, paid, table))
            size = sum(edges[1::2]) - sum(edges[::2])
            value = payoff - multiplier * size
            if rules.least <= size <= rules.most and value + tolerance > floor:
                best = np.array(edges) if edges else NO_RUNS
                floor = value + tolerance
                if bound <= floor:
                    return best
            if size < rules.least:
                small = (value, size)
            else:
                large = (value, size)
            crossing = (small[0] - large[0]) / max(large[1] - small[1], 1)
            if rules.most > rules.least:
                crossing = max(crossing, 0.0)
            if abs(crossing - multiplier) * rules.n <= tolerance:
                break
            self.multiplier = multiplier = crossing
        passes.sort(key=lambda entry: entry[0])
        bounds = self._through(*passes[0][1:])
        for entry in passes[1:3]:
            np.minimum(bounds, self._through(*entry[1:]), out=bounds)
        found = self._close_gap(prefix, bounds, floor, tolerance)
        return best if found is None else found

    def _through(
        self, multiplier: float, paid: np.ndarray, forward: np.ndarray
    ) -> np.ndarray:
        """Bound the sum of the sets that have boundary ``i`` at position ``t``."""
        run, runs = self.rules.run, self.rules.runs
        # In reversed time ends are starts, so layer k bounds what k + 1 boundaries add.
        backward = relaxed_pass(-paid[::-1], run, runs)[:, ::-1]
        for k in range(2, 2 * runs):
            np.maximum(backward[k], backward[k - 2], out=backward[k])
        np.maximum(backward[1::2], 0.0, out=backward[1::2])
        bounds = np.zeros_like(forward)
        bounds[1:, :run] = -np.inf
        bounds[1:, run:] = forward[:-1, :-run]
        bounds[:-1, :-run] += backward[-2::-1, run:]
        bounds[::2, -run:] = -np.inf
        bounds[::2] -= paid
        bounds[1::2] += paid
        bounds -= multiplier * self.rules.least
        return bounds

    def _close_gap(
        self, prefix: np.ndarray, bounds: np.ndarray, floor: float, tolerance: float
    ) -> np.ndarray | None:
        """Run the lattice on the most promising positions until no other can matter."""
        best = None
        allowance = _FIRST_CANDIDATES * len(bounds)
        while True:
            alive = bounds[bounds > floor]
            cut = floor
            if alive.size > 2 * allowance:
                cut = np.partition(alive, -allowance)[-allowance] - tolerance
            candidates = [row.nonzero()[0] for row in bounds > cut]
            value, edges = solve_lattice(prefix, self.rules, candidates)
            if value > floor:
                best, floor = edges, value + tolerance
            if floor >= cut:
                return best
            allowance *= 4


def _trace(table: np.ndarray, run: int) -> tuple[float, list[int]]:
    """The payoff and boundaries of the best set of a relaxed pass."""
    last = 2 * int(table[1::2, -1].argmax()) + 1
    payoff = float(table[last, -1])
    if payoff <= 0:
        return 0.0, []
    edges = []
    stop = table.shape[1]
    for i in range(last, -1, -1):
        edges.append(int(table[i, :stop].argmax()))
        stop = edges[-1] - run + 1
    return payoff, edges[::-1]
