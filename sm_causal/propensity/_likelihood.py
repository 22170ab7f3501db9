"""What a family of score models must supply."""

from typing import NamedTuple, Protocol

from sm_causal.core._types import Array, IntArray


class Derivatives(NamedTuple):
    """The summed log-likelihood, each row's derivative in its indices, and the summed Hessian."""

    llf: float
    surprise: Array
    hessian: Array


class Likelihood(Protocol):
    """A model for `n_levels` choices given regressors x; `codes` are positions among the levels.

    A row's probabilities depend on theta through `n_levels` - 1 indices that are linear in it.
    `weights`, rows by indices, stand for one weighted sum of the indices in each row.
    """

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

    def by_index(self, theta: Array, x: Array) -> Array:
        """The derivatives of the probabilities: rows by levels by indices."""

    def gradients(self, weights: Array, x: Array) -> Array:
        """Of each row's weighted sum: rows by parameters."""

    def add_gradients(self, factors: Array, weights: Array, x: Array) -> Array:
        """`factors @ gradients(weights, x)`, without building the gradients."""

    def along(self, steps: Array, weights: Array, x: Array) -> Array:
        """`steps @ gradients(weights, x).T`, likewise."""

    def gram(self, middle: Array, x: Array) -> Array:
        """The sum of G' M G, for each row's gradients G of its indices and its symmetric M."""

    def loglikeobs(self, theta: Array, x: Array, codes: IntArray) -> Array:
        """Each row's log-likelihood; -inf where theta is not allowed."""

    def derivatives(self, theta: Array, x: Array, codes: IntArray) -> Derivatives:
        """The value too, since it shares most of the work."""

    def margins(
        self, theta: Array, x: Array, directions: Array, weights: Array
    ) -> tuple[Array, Array]:
        """The weighted sum over rows of dp/dx along each direction, and its derivative in theta.

        The first is directions by levels, and the second has a last axis of parameters.
        """
