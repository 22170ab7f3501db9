"""The subset AR test that an effect is the same in several equations on separate rows."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from sm_causal.core._types import Array
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.instruments._problem import Equation
from sm_causal.instruments.robust._joint import JointTests
from sm_causal.instruments.robust._statistics import Verdict


def equal_effects(equations: list[Equation], weights: Array, spec: CovSpec) -> Verdict:
    """Test that the sum of the effects times `weights` is common to the equations.

    They become one equation in which that sum has one coefficient, while the other effects and the
    instruments stay apart. Its least AR statistic tests what it has left to spare.
    """
    axes = np.linalg.qr(weights[:, None], mode="complete")[0]
    common = np.concatenate([each.treatments @ axes[:, 0] for each in equations])
    own = linalg.block_diag(*(each.treatments @ axes[:, 1:] for each in equations))
    y = np.concatenate([each.y for each in equations])
    z = linalg.block_diag(*(each.z for each in equations))
    clock = _joined([each.clock for each in equations])
    order = np.lexsort([clock.step] if clock.unit is None else [clock.step, clock.unit])
    arrays = y[order], np.column_stack([common, own])[order], z[order]
    stacked = Equation.partialled(*arrays, clock.take(order), sum(e.absorbed for e in equations))
    stacked = replace(stacked, size=sum(each.size for each in equations))
    return JointTests(stacked, spec).overidentification()


def _joined(clocks: list[Clock]) -> Clock:
    """The rows of all the clocks, one after another."""
    first = clocks[0]
    arrays = {
        name: np.concatenate([getattr(clock, name) for clock in clocks])
        for name, value in vars(first).items()
        if isinstance(value, np.ndarray)
    }
    clusters = tuple(map(np.concatenate, zip(*(clock.clusters for clock in clocks))))
    return replace(first, clusters=clusters, **arrays)  # type: ignore[arg-type]
