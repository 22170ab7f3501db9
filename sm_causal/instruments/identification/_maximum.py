"""The largest score statistic over sets of cells, for many draws at once.

With g and V summing the cells' scores and variances over a set, g' V^-1 g is the maximum over
theta of 2 theta'g - theta'V theta, which for a given theta is additive over cells. The maximum
over sets is taken at a few values of theta. That can fall slightly short of the true one, but
the data and every draw go through the same steps, so the test's size does not depend on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, BoolArray, IntArray
from sm_causal.instruments.identification._lattice import sweep, trace
from sm_causal.instruments.search._limits import Limits, Rules

# Neighbouring values of theta differ by this factor, which loses at most 3% of the maximum.
_GRID_RATIO = 1.4
# With several instruments: rounds of alternation, and starts that each leave out one stretch.
_ROUNDS = 3
_STRETCHES = 5
# Draws times lattice states in one batch: enough to hide the cost of a call, in little memory.
_BATCH_ENTRIES = 9000


@dataclass(frozen=True)
class Maximum:
    """The largest g' V^-1 g / q, for each share and each limit on the number of runs.

    With an exact number of runs there is one such limit, which a share of 1 ignores.
    """

    rules: Rules  #: in cells, for the smallest share
    dropped: IntArray  #: the most cells that each share may drop; last comes the full sample

    @classmethod
    def of(
        cls,
        cells: int,
        limits: Limits,
        n: int,
        keep: BoolArray | None,
        shares: Sequence[float],
    ) -> "Maximum":
        full = Rules(cells, 1, 1, cells, cells)
        each = [full] * (len(shares) + 1)
        for i, share in enumerate(shares):
            if share < 1 and cells:
                rules = replace(limits, min_share=share, share=None).rules(n, keep)
                if rules.exact and 2 * rules.runs - 1 > cells:
                    raise InputError(
                        f"The identification test cuts this sample into {cells} cells, which "
                        f"hold at most {(cells + 1) // 2} regimes, but n_regimes={rules.runs}."
                    )
                each[i] = rules.on_cells(cells)[1]
        least = np.array([rules.least for rules in each])
        return cls(each[least.argmin()], cells - least)

    @property
    def batch(self) -> int:
        layer = max(self.rules.runs, 1) * (self.dropped.max() + 1)
        return int(np.clip(_BATCH_ENTRIES // layer, 8, 256))

    def __call__(self, scores: Array, variances: Array) -> Array:
        """From the cells' `Sums` to (draws, shares + 1, runs, sides) statistics.

        The variances add up to the identity, and the last cell is kept. One instrument has two
        sides, for a positive and a negative first stage; several have one.
        """
        sides = (scores, -scores) if scores.shape[1] == 1 else (scores,)
        return np.stack([self._one_side(side, variances).T for side in sides], axis=-1)

    def _one_side(self, scores: Array, variances: Array) -> Array:
        q, least = scores.shape[1], 0 if scores.shape[1] == 1 else -np.inf
        limits = 1 if self.rules.exact else max(self.rules.runs, 1)
        best = np.empty((limits, len(self.dropped), scores.shape[2]))
        best[:] = (np.maximum(scores.sum(axis=0), least) ** 2).sum(axis=0)
        if self.rules.runs and self.dropped.any():
            found = (self._on_grid if q == 1 else self._by_alternation)(scores, variances)
            found = np.maximum.accumulate(found, axis=1)[:, self.dropped]
            if self.rules.exact:
                # The full sample is a set of one run, and of no other number.
                found = np.maximum(found[-1:], best * (self.rules.runs == 1))
            else:
                found = np.maximum(np.maximum.accumulate(found, axis=0), best)
            searched = self.dropped > 0
            best[:, searched] = found[:, searched]
        alone = self.dropped == self.rules.n
        if alone.any():
            inverse = np.linalg.pinv(variances[-1].T, rcond=1e-10, hermitian=True)
            kept = np.maximum(scores[-1], least).T[..., None]
            best[:, alone] = np.maximum(best[:, alone], (kept * (inverse @ kept)).sum(axis=(1, 2)))
        return best / q

    def _on_grid(self, scores: Array, variances: Array) -> Array:
        """One instrument: a geometric grid of positive theta, up to the most that g / V can be."""
        variances = variances[:, 0]
        smallest = variances[-1] + np.sort(variances[:-1], axis=0)[: self.rules.least].sum(axis=0)
        largest = (np.abs(scores).sum(axis=0) + np.abs(scores.sum(axis=0))) / 2
        top = max((largest / np.maximum(smallest, 1e-6)).max(), 1.0)
        theta = _GRID_RATIO ** np.arange(np.log(top) / np.log(_GRID_RATIO) + 0.6)[:, None]
        gains = 2 * theta * scores - theta**2 * variances
        return self._best(sweep(_prefix(gains), self.rules), gains)

    def _by_alternation(self, scores: Array, variances: Array) -> Array:
        """Several instruments: each draw alternates theta and the set, from several starts.

        The starts that leave out a stretch follow the smallest share; those from the full
        sample follow one share each.
        """
        n, q, draws = self.rules.n, *scores.shape[1:]
        variances = np.ascontiguousarray(variances.reshape(n + 1, q * q, -1).transpose(2, 0, 1))
        most = self.dropped.max()
        followed = np.unique(self.dropped[self.dropped > 0])
        chosen = np.ones((_STRETCHES + len(followed), 1, n + 1))
        for row, first in zip(chosen, np.linspace(0, n - most, _STRETCHES).round().astype(int)):
            row[0, first : first + min(most, n // 2)] = 0
        targets = np.repeat(np.concatenate([[most] * _STRETCHES, followed]), draws)
        by_draw = scores.transpose(2, 0, 1)
        found = []
        for step in range(_ROUNDS):
            total = (chosen.swapaxes(0, 1) @ variances).swapaxes(0, 1)
            total = total.reshape(len(chosen), -1, q, q) + 1e-9 * np.eye(q)
            theta = np.linalg.solve(total, (chosen[:, :, None] @ by_draw).swapaxes(2, 3))
            outer = (theta * theta.swapaxes(2, 3)).reshape(len(theta), draws, q * q)
            gains = 2 * by_draw @ theta[..., 0].transpose(1, 2, 0)
            gains = (gains - variances @ outer.transpose(1, 2, 0)).transpose(1, 2, 0)
            prefix = _prefix(gains)
            if step == _ROUNDS - 1:
                found.append(self._best(sweep(prefix, self.rules), gains))
                break
            done = sweep(prefix, self.rules, history=True)
            found.append(self._best(done[-1], gains))
            edges = trace(done, prefix, self.rules, targets)
            inside = np.logical_xor.reduce(edges[:, :, None] > np.arange(n + 1), axis=0)
            inside[:, -1] = True
            chosen = inside.reshape(-1, draws, n + 1).astype(float)
        return np.maximum.reduce(found)

    @staticmethod
    def _best(table: Array, gains: Array) -> Array:
        """Add the kept rows' gain to a sweep, and take the best theta of each draw."""
        table = table.reshape(*table.shape[:2], *gains.shape[1:])
        return (table + gains[-1].astype(table.dtype)).max(axis=2)


def _prefix(gains: Array) -> Array:
    """Cumulate (cells + 1, thetas, draws) gains over the cells that may be dropped."""
    earlier = np.tri(len(gains), k=-1)
    return (earlier @ gains.reshape(len(gains), -1)).astype(np.float32)
