"""The additive problem: the admissible sets with the largest sums of given gains.

Only the limit on the number of rows makes this problem quadratic in n. Paying a price
(a Lagrange multiplier) for each chosen row instead leaves a problem that is linear in n,
and whose value bounds the true one from above. The same pass, run forward and backward,
bounds the best set through each position of each boundary. The sets that those bounds
cannot rule out are usually few enough to list; otherwise the exact lattice decides, on
the surviving positions alone. Prices and tuning constants affect speed, never the optimum.

Gains come as `prefix`, their n + 1 cumulative sums starting at zero.
"""

from typing import NamedTuple

import numpy as np

from sm_causal.core._types import Array
from sm_causal.instruments.search._lattice import solve_lattice
from sm_causal.instruments.search._limits import NO_RUNS, Rules, sum_over
from sm_causal.instruments.search._relaxed import (
    best_relaxed,
    bounds_through,
    list_relaxed,
    relaxed_pass,
)

# Positions per boundary in the first lattice, which usually proves its own answer.
_FIRST_CANDIDATES = 12
_MAX_PASSES = 12
# The price is good enough once it could remove no more than this share of the gap.
_ENOUGH = 0.3


class Above(NamedTuple):
    """Admissible sets whose sums exceed a floor: boundaries down each column.

    Unused runs are (0, 0). If there is any such set, at least one is listed.
    """

    edges: Array
    complete: bool  #: whether every one is listed


class _Pass(NamedTuple):
    bound: float
    price: float
    paid: Array
    table: Array


class Additive:
    """Solve additive problems under one set of rules, each warm-starting the next."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._positions = np.arange(rules.n + 1.0)
        self._price = 0.0
        # The latest relaxed optima that were too small, and large enough.
        self._bracket: list[list[int]] = [
            rules.packed(0).tolist() if rules.exact else [],
            rules.packed(rules.n).tolist(),
        ]

    def maximise(self, prefix: Array) -> Array:
        """Boundaries of the best admissible set."""
        best, floor = NO_RUNS, -np.inf
        while True:
            edges, complete = self.above(prefix, floor)
            if edges.shape[1]:
                values = sum_over(prefix, edges)
                best, floor = edges[:, values.argmax()], float(values.max())
            if complete:
                return best[np.repeat(best[1::2] > 0, 2)]

    def above(self, prefix: Array, floor: float) -> Above:
        """Find admissible sets whose sums exceed `floor` by more than rounding error."""
        rules = self.rules
        tolerance = 1e-12 * float(np.abs(prefix).max())
        floor += tolerance
        lowest, seen = self._find_price(prefix, floor, tolerance)
        if seen is not None:
            return Above(np.array(seen, dtype=np.intp)[:, None], False)
        if lowest.bound <= floor:
            return Above(NO_RUNS[:, None][:, :0], True)
        refund = lowest.price * rules.least
        ahead, bounds = bounds_through(lowest.paid, lowest.table, rules)
        edges = list_relaxed(lowest.paid, ahead, bounds, rules.run, floor + refund)
        if edges is None:
            edges = self._close_gap(prefix, bounds - refund, floor, tolerance)
            return Above(edges, edges.shape[1] == 0)
        if rules.exact:
            edges = edges[:, edges[-1] > 0]
        sizes = (edges[1::2] - edges[::2]).sum(axis=0)
        edges = edges[:, (sizes >= rules.least) & (sizes <= rules.most)]
        return Above(edges[:, sum_over(prefix, edges) > floor], True)

    def _find_price(
        self, prefix: Array, floor: float, tolerance: float
    ) -> tuple[_Pass, list[int] | None]:
        """Lower the bound by cutting planes; stop early at a good admissible set.

        The payoff of a set is a line in the price, and the bound is the highest line. So
        the lowest bound is at least the crossing of a falling line and a rising one.
        """
        rules = self.rules
        lines = [(_sum(prefix, edges), _size(edges)) for edges in self._bracket]
        passes: list[_Pass] = []
        seen, reached = None, floor
        for _ in range(_MAX_PASSES):
            price = self._price
            paid = prefix + price * self._positions
            table = relaxed_pass(paid, rules.run, rules.runs)
            payoff, edges = best_relaxed(table, rules)
            passes.append(_Pass(payoff - price * rules.least, price, paid, table))
            bound = min(entry.bound for entry in passes)
            if bound <= floor:
                break
            size = _size(edges)
            value = payoff - price * size
            if rules.least <= size <= rules.most and value > reached:
                seen, reached = edges, value
            self._bracket[size >= rules.least] = edges
            lines[size >= rules.least] = (value, size)
            (small, few), (large, many) = lines
            self._price = (small - large) / max(many - few, 1)
            if rules.most > rules.least:
                self._price = max(self._price, 0.0)
            crossing = large + self._price * (many - rules.least)
            room = _ENOUGH * (crossing - reached) if reached > -np.inf else 0.0
            if bound - crossing <= max(room, tolerance):
                self._price = price
                break
        lowest = min(passes, key=lambda entry: entry.bound)
        # A set barely above the floor would only have the caller ask again.
        return lowest, seen if 2 * reached >= lowest.bound + floor else None

    def _close_gap(self, prefix: Array, bounds: Array, floor: float, tolerance: float) -> Array:
        """Run the lattice on ever more positions, until a set is found or none remains."""
        alive = bounds[bounds > floor]
        allowance = _FIRST_CANDIDATES * len(bounds)
        while True:
            cut = floor
            if alive.size > 2 * allowance:
                cut = max(np.partition(alive, -allowance)[-allowance] - tolerance, floor)
            candidates = [row.nonzero()[0] for row in bounds > cut]
            value, edges = solve_lattice(prefix, self.rules, candidates)
            if value > floor:
                return edges[:, None]
            if cut == floor:
                return edges[:, None][:, :0]
            allowance *= 4


def _size(edges: list[int]) -> int:
    return sum(edges[1::2]) - sum(edges[::2])


def _sum(prefix: Array, edges: list[int]) -> float:
    at = prefix[edges].tolist()
    return sum(at[1::2]) - sum(at[::2])
