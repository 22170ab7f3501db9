"""What a family of score models must supply."""

from typing import NamedTuple, Protocol

from sm_causal.core._types import Array, IntArray


class Derivatives(NamedTuple):
    """The summed log-likelihood, each row's score, and the Hessian of the sum."""

    llf: float
    scores: Array
    hessian: Array


class Likelihood(Protocol):
    """A model for `n_levels` choices given regressors x; `codes` are positions among the levels."""

    @property
    def n_levels(self) -> int: ...

    def start(self, x: Array, codes: IntArray) -> Array:
        """Starting values for centred regressors."""

    def standardise(self, x: Array) -> tuple[Array, Array, Array]:
        """Orthogonal regressors (x - shift) @ basis with mean square 1, then shift and basis."""

    def to_natural(self, shift: Array, basis: Array) -> Array:
        """The matrix that turns parameters on the standardised regressors into those on x."""

    def slope_positions(self, k: int) -> IntArray:
        """Where each of k regressors' coefficients stand among the parameters; (k, equations)."""

    def probabilities(self, theta: Array, x: Array) -> Array:
        """Rows by levels."""

    def probability_derivatives(self, theta: Array, x: Array) -> Array:
        """Rows by levels by parameters."""

    def loglikeobs(self, theta: Array, x: Array, codes: IntArray) -> Array:
        """Each row's log-likelihood; -inf where theta is not allowed."""

    def derivatives(self, theta: Array, x: Array, codes: IntArray) -> Derivatives:
        """The value too, since it shares most of the work."""

    def margins(self, theta: Array, x: Array) -> tuple[Array, Array]:
        """The mean of dp/dx (regressors by levels), and its derivative in theta on a last axis."""
