"""Maximum likelihood for any score model, by Newton's method on standardised regressors."""

from dataclasses import dataclass

import numpy as np

from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._covariance import long_run
from sm_causal.core.inference._degrees import degrees
from sm_causal.core.inference._floors import at_least, persistence_of, short_sample_factor
from sm_causal.core.inference._linalg import orthonormal
from sm_causal.core.inference._sums import add_up, count_labels
from sm_causal.core.storage._stored import Saved
from sm_causal.propensity._likelihood import Likelihood

# On standardised regressors a row holds about one unit of information. Far less than that in some
# direction means that the likelihood still rises towards infinity there: perfect prediction.
NO_INFORMATION = 1e-6
_TOLERANCE = 1e-11
_BLOCK_CELLS = 2**21


@dataclass(frozen=True)
class Estimate(Saved):
    """A maximum, in terms of the standardised regressors (x - shift) @ basis. It holds no rows."""

    likelihood: Likelihood
    theta: Array
    hessian: Array
    shift: Array
    basis: Array
    llf: float
    iterations: int
    converged: bool

    @property
    def to_natural(self) -> Array:
        return self.likelihood.to_natural(self.shift, self.basis)

    @property
    def params(self) -> Array:
        return self.to_natural @ self.theta

    def standardised(self, x: Array) -> Array:
        return (x - self.shift) @ self.basis

    def separating(self, x: Array) -> list[int]:
        """The columns of x whose coefficients have no finite estimate."""
        values, vectors = np.linalg.eigh(-self.hessian)
        flat = vectors[:, values < NO_INFORMATION]
        if not flat.size:
            return []
        positions = self.likelihood.slope_positions(x.shape[1])
        reach = np.abs(self.to_natural @ flat)[positions].max(axis=(1, 2)) * x.std(axis=0)
        return np.flatnonzero(reach > 1e-3 * reach.max()).tolist()

    def _information(self) -> tuple[Array, Array]:
        """The eigenvalues, kept above zero, and the axes of the observed information."""
        values, vectors = np.linalg.eigh(-self.hessian)
        return np.maximum(values, max(1e-15 * values[-1], 1e-30)), vectors

    def shares(self, x: Array, labels: IntArray, combinations: Array) -> Array:
        """For each combination of `theta`, each label's share of the variance that the score implies."""
        values, vectors = self._information()
        steps = (combinations @ vectors / values) @ vectors.T
        columns = self.standardised(x)
        spread = np.sqrt(np.maximum(self.likelihood.probabilities(self.theta, columns), 1e-300))
        by_level = self.likelihood.by_index(self.theta, columns) / spread[:, :, None]
        shares = []
        for part in np.array_split(steps, min(-(-len(steps) * len(x) // _BLOCK_CELLS), len(steps))):
            by_row = np.zeros((len(part), len(x)))
            for weights in by_level.transpose(1, 0, 2):
                by_row += self.likelihood.along(part, weights, columns) ** 2
            shares += [np.bincount(labels, row) / (row.sum() or 1) for row in by_row]
        return np.array(shares)

    def effective_clusters(self, x: Array, clusters: IntArray, combinations: Array) -> Array:
        """For each combination of `theta`, how many equal clusters its variance is spread over.

        This is Carter, Schnepel and Steigerwald's (2017) count, at the variances that the score
        implies. It is infinite for a combination that has no finite estimate.
        """
        values, vectors = self._information()
        squares = np.square(self.shares(x, clusters, combinations)).sum(axis=1)
        variances = (combinations @ vectors) ** 2 / values
        lost = variances[:, values < NO_INFORMATION].sum(axis=1) > variances.sum(axis=1) / 2
        return np.where(lost, np.inf, 1 / np.maximum(squares, 1e-300))

    def cosines(self, x: Array, clock: Clock, spec: CovSpec, combinations: Array) -> Array:
        """The degrees of freedom of "EWC" for each combination, given where its information lies."""
        shares = self.shares(x, np.arange(len(x)), combinations)
        return np.array([degrees(spec, clock, leverage) for leverage in shares])

    def scores(self, x: Array, codes: IntArray) -> Array:
        """Each row's gradient in `theta`."""
        columns = self.standardised(x)
        surprise = self.likelihood.derivatives(self.theta, columns, codes).surprise
        return self.likelihood.gradients(surprise, columns)

    def _spent(self, x: Array, clock: Clock, spec: CovSpec) -> int:
        """The k of the factor n / (n - k). Among sums by date, a common regressor costs a date."""
        count = len(self.theta)
        if spec.cov_type != "driscoll-kraay" or not spec.guarded:
            return count
        columns = orthonormal(np.column_stack([np.ones(len(x)), x]))[0]
        sizes = np.maximum(np.bincount(clock.dates), 1)
        common = np.sum(add_up(columns, clock.dates) ** 2 / sizes[:, None]) / columns.shape[1]
        return max(round(len(x) * min(count * common / count_labels(clock.dates), 0.5)), count)

    def surprises(self, x: Array, codes: IntArray) -> Array:
        """Each row's level, less the level that was expected."""
        prob = self.likelihood.probabilities(self.theta, self.standardised(x))
        return codes - prob @ np.arange(prob.shape[1])

    def _allowance(self, x: Array, codes: IntArray, clock: Clock) -> float:
        """The factor for a shared shock that persists, which few dates understate."""
        sums = np.bincount(clock.dates, self.surprises(x, codes))
        root = sums[1:] @ sums[:-1] / (sums @ sums or 1)
        count = count_labels(clock.dates)
        # Kendall's (1954) correction for the bias of an autocorrelation.
        return short_sample_factor(persistence_of(root + (1 + 3 * root) / count), count)

    def covariance(
        self, x: Array, codes: IntArray, clock: Clock, spec: CovSpec
    ) -> tuple[Array, float]:
        """The covariance of `theta`, from the observed information, and the bandwidth."""
        values, vectors = self._information()
        middle, bandwidth = np.diag(values), 0.0
        # Under perfect prediction the scores vanish too, and a sandwich would turn an infinite
        # variance into a small one. Those directions keep their model-based variance.
        known = values >= NO_INFORMATION
        if spec.cov_type != "nonrobust" and known.any():
            scores = self.scores(x, codes) @ vectors[:, known]
            robust, bandwidth = long_run(scores, clock, spec, self._spent(x, clock, spec))
            if spec.by_unit is not None:
                robust *= self._allowance(x, codes, clock)
                by_unit = long_run(scores, clock, CovSpec("cluster", use_correction=True))[0]
                robust = at_least(at_least(robust, by_unit), np.diag(values[known]))
            middle[np.ix_(known, known)] = robust
        bread = vectors / values
        return bread @ middle @ bread.T, bandwidth


def maximise(likelihood: Likelihood, x: Array, codes: IntArray, maxiter: int = 200) -> Estimate:
    """Fit a model in which every level occurs. Redundant columns of x are ignored."""
    columns, shift, basis = likelihood.standardise(x)
    theta = likelihood.start(columns, codes)
    at = likelihood.derivatives(theta, columns, codes)
    iteration, gain = 0, np.inf
    while not gain < _TOLERANCE and iteration < maxiter:
        gradient = likelihood.add_gradients(np.ones((1, len(x))), at.surprise, columns)[0]
        values, vectors = np.linalg.eigh(-at.hessian)
        step = vectors @ (gradient @ vectors / np.maximum(values, 1e-15 * len(x)))
        gain = gradient @ step
        # Rounding in a long sum must not reject the last, tiny steps.
        floor = at.llf - 1e-13 * abs(at.llf)
        for halvings in range(60):
            trial = theta + step / 2**halvings
            # A step can cross two cut points, where there are no derivatives; it is then halved.
            with np.errstate(over="ignore", invalid="ignore"):
                found = likelihood.derivatives(trial, columns, codes)
            if found.llf >= floor:
                theta, at = trial, found
                break
        iteration += 1
    converged = bool(gain < _TOLERANCE)
    return Estimate(likelihood, theta, at.hessian, shift, basis, at.llf, iteration, converged)
