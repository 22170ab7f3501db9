"""A policy rule that reacts to the economy, and an economy that reacts to policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_causal.core._limits import MAX_ROWS, check_limit
from sm_causal.core._options import choice, integer, number, parse_horizons, strict_keywords
from sm_causal.core._types import Array, Seed
from sm_causal.core.inference._resampling import check_reps
from sm_causal.core.storage._stored import Saved
from sm_causal.datasets._noise import autoregressive, generator

_CUT = 0.6
_PERSISTENCE = 0.6
_BURN_IN = 50


@dataclass(frozen=True)
class _Economy(Saved):
    """The laws of motion; they apply to single numbers and to arrays of paths alike."""

    strength: float
    effect: float
    effect_cut: float

    def index(self, move: Any, growth: Any, z3: Any) -> Any:
        return self.strength * (0.4 * move + 0.4 * growth + 0.7 * z3)

    def step(self, move: Any, growth: Any, z3: Any, shocks: Any) -> tuple[Any, Any]:
        """This period's move and growth, from the last period's."""
        latent = self.index(move, growth, z3) + shocks[0]
        push = self.effect * (move == 1) + self.effect_cut * (move == -1)
        new_move = 1.0 * (latent > _CUT) - 1.0 * (latent <= -_CUT)
        return new_move, 0.4 * growth + 0.4 * z3 + push + 0.8 * shocks[1]


def _probabilities(index: Array) -> Array:
    cut, rise = special.ndtr(-_CUT - index), special.ndtr(index - _CUT)
    return np.column_stack([cut, special.ndtr(_CUT - abs(index)) - np.minimum(cut, rise), rise])


@strict_keywords
class PolicyTruth(Saved):
    """
    What generated the data of :func:`simulate_policy`.

    Attributes
    ----------
    params : Series
        The ordered probit's slopes and cut points.
    probabilities : DataFrame
        Each row's true probability of each level.

    Examples
    --------
    >>> import sm_causal as smc
    >>> _, truth = smc.datasets.simulate_policy(strength=1.0)
    >>> float(truth.params["z3"])
    0.7
    """

    def __init__(self, economy: _Economy, names: list[str], index: Array) -> None:
        slopes = [economy.index(*unit) for unit in np.eye(len(names), 3)]
        self.params = pd.Series([*slopes, -_CUT, _CUT], [*names, "cut1", "cut2"])
        self.probabilities = pd.DataFrame(_probabilities(index), columns=[-1, 0, 1])
        self._economy = economy

    def irf(
        self, horizons: Any = 24, *, weights: str = "equal", reps: int = 200_000, seed: Seed = 0
    ) -> pd.DataFrame:
        """
        The true response of ``y`` to a cut and to a rise, against no move.

        Policy feeds back, so each choice is simulated with the same later shocks.

        Parameters
        ----------
        horizons : int or list of int
            An int H means 1 to H.
        weights : {"equal", "overlap"}
            Average over all periods, or weight them as ``method="overlap"`` does.
        reps : int
            The number of simulated paths.
        seed : int or Generator
            The source of randomness.

        Returns
        -------
        DataFrame
            Horizons by the levels -1 and 1.

        Examples
        --------
        >>> import sm_causal as smc
        >>> _, truth = smc.datasets.simulate_policy(effect=-0.5)
        >>> truth.irf(1, reps=1000).round(6).loc[1].tolist()
        [0.0, -0.5]
        """
        horizons = parse_horizons(horizons)
        choice("weights", weights, ("equal", "overlap"))
        rng, reps, economy = generator(seed), check_reps(reps), self._economy

        def advance(z3: Array) -> tuple[Array, Array]:
            shocks = rng.standard_normal((3, reps))
            return _PERSISTENCE * z3 + np.sqrt(1 - _PERSISTENCE**2) * shocks[2], shocks

        move, growth, z3 = np.zeros(reps), np.zeros(reps), rng.standard_normal(reps)
        for _ in range(_BURN_IN):
            z3, shocks = advance(z3)
            index = economy.index(move, growth, z3)
            move, growth = economy.step(move, growth, z3, shocks)
        p = _probabilities(index).T
        tilt = p[[0, 2]] * p[1] / (p[[0, 2]] + p[1]) if weights == "overlap" else None
        move, level = np.array([[-1.0], [0.0], [1.0]]), np.zeros((3, reps))
        path = [np.zeros(2)]
        for _ in range(max(horizons)):
            z3, shocks = advance(z3)
            move, growth = economy.step(move, growth, z3, shocks)
            level += growth
            path.append(np.average(level[[0, 2]] - level[1], axis=1, weights=tilt))
        return pd.DataFrame(np.array(path)[horizons], pd.Index(horizons, name="horizon"), [-1, 1])


@strict_keywords
def simulate_policy(
    nobs: int = 240,
    *,
    n_covariates: int = 6,
    strength: float = 0.8,
    effect: float = 0.0,
    effect_cut: float = 0.0,
    seed: Seed = 0,
) -> tuple[pd.DataFrame, PolicyTruth]:
    """
    Draw a policy ``d`` in {-1, 0, 1} from an ordered probit, and the growth ``g`` that follows.

    ``z1`` is the last move and ``z2`` the last growth; the other covariates are AR(1) with
    coefficient 0.6 and unit variance. The latent index is
    ``strength (0.4 z1 + 0.4 z2 + 0.7 z3) + N(0, 1)``, with cuts at -0.6 and 0.6. Growth is
    ``0.4 z2 + 0.4 z3 + 0.8 N(0, 1)`` plus the effect of the last move, and ``y`` is its running sum.

    Parameters
    ----------
    nobs : int
        The number of rows.
    n_covariates : int
        At least 3. Those after ``z3`` are irrelevant.
    strength : float
        How predictable policy is. Overlap is good at 0.5, moderate at 1 and poor at 1.8.
    effect, effect_cut : float
        What a rise, and a cut, adds to the next period's growth.
    seed : int or Generator
        The source of randomness.

    Returns
    -------
    data : DataFrame
        Columns ``d``, ``y``, ``g``, ``z1``, ...; row order is time.
    truth : PolicyTruth
        The true score and responses.

    Examples
    --------
    >>> import sm_causal as smc
    >>> data, truth = smc.datasets.simulate_policy(n_covariates=4, effect=-0.5)
    >>> list(data)
    ['d', 'y', 'g', 'z1', 'z2', 'z3', 'z4']
    """
    nobs, count = integer("nobs", nobs, 1), integer("n_covariates", n_covariates, 3)
    check_limit(nobs, MAX_ROWS, "rows")
    economy = _Economy(
        number("strength", strength), number("effect", effect), number("effect_cut", effect_cut)
    )
    draws = generator(seed).standard_normal((nobs + _BURN_IN, count))
    others = autoregressive(draws[:, 2:], _PERSISTENCE)
    states = [(0.0, 0.0)]
    for z3, shocks in zip(others[:, 0].tolist(), draws[:, :2].tolist()):
        states.append(economy.step(*states[-1], z3, shocks))
    path = np.array(states[_BURN_IN:])
    z = np.column_stack([path[:-1], others[_BURN_IN:]])
    move, growth = path[1:].T
    names = [f"z{j + 1}" for j in range(count)]
    values = np.column_stack([move, growth.cumsum(), growth, z])
    truth = PolicyTruth(economy, names, economy.index(*z[:, :3].T))
    return pd.DataFrame(values, columns=["d", "y", "g", *names]), truth
