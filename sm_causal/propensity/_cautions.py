"""Find the situations in which the large-sample laws of a score cannot be trusted."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sm_causal.core._errors import listing
from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._degrees import FEW_DATES, clusters_behind
from sm_causal.core.inference._sums import add_up, count_labels, is_nested
from sm_causal.propensity._record import Record

_FEWEST_ROWS_PER_COEFFICIENT = 6
# At this value of |z| k / n, a 95% interval covers about 0.93.
_LARGEST_BIAS = 0.4
_DATES_PER_UNIT = 5
_CHANCE = 0.005
_COMMON_SHARE, _PERSISTENT_ROOT = 0.25, 0.4
_BOTH_WAYS = "cov_type='cluster' by both group and date, named in cov_kwds['groups']"


def on_coefficients(fit: Record, names: Sequence[str], z: Array) -> list[str]:
    """Notes on the intervals of the parameters, whose model-based z statistics are given."""
    return on_unit_effects(fit) or _on_bias(fit, names, z)


def _on_bias(fit: Record, names: Sequence[str], z: Array) -> list[str]:
    """Maximum likelihood overstates each coefficient by a share that is somewhat under k / n."""
    share = fit.per_index / fit.nobs
    biased = [name for name, size in zip(names, np.abs(z)) if size * share > _LARGEST_BIAS]
    if not biased:
        return on_crowding(fit)
    return [
        f"With {fit.per_index} coefficients on {fit.nobs} rows, maximum likelihood overstates their "
        f"size by up to {share:.0%}, so the intervals of {listing(biased)} cover too seldom. "
        "Report get_margeff(), which is less biased, or use fewer terms."
    ]


def on_crowding(fit: Record) -> list[str]:
    if fit.nobs >= _FEWEST_ROWS_PER_COEFFICIENT * fit.per_index:
        return []
    return [
        f"The score has only {fit.nobs / fit.per_index:.1f} rows per coefficient, so p-values and "
        "intervals are rough. Use fewer terms or a longer sample."
    ]


def on_unit_effects(fit: Record) -> list[str]:
    """Nickell's (1981) bias is about root(units / dates) standard errors."""
    if fit.clock.unit is None:
        return []
    units, unit = np.unique(fit.clock.unit, return_inverse=True)
    dates = fit.nobs / len(units)
    if not 2 <= len(units) <= fit.per_index or dates >= _DATES_PER_UNIT * len(units):
        return []
    # If the regressors fit one arbitrary constant per unit, they fit any.
    probe = np.sin(1.0 + unit**2)
    probe -= probe.mean()
    loadings = probe @ fit.x @ fit.estimate.basis
    if loadings @ loadings < (1 - 1e-6) * fit.nobs * (probe @ probe):
        return []
    return [
        f"The score has an effect for each of {len(units)} groups, with {dates:.0f} rows per group. "
        "That biases its coefficients, and specification tests of variables that respond to past "
        "policy, such as its own lag. Treat those intervals and p-values as rough."
    ]


def on_dependence(fit: Record) -> list[str]:
    """Notes on a panel whose innovations move together in a way that its covariance rules out."""
    clock, cov_type = fit.clock, fit.spec.cov_type
    if clock.unit is None:
        return []
    surprise = fit.estimate.surprises(fit.x, fit.codes)
    clustered = clock.ways if cov_type == "cluster" else ()
    ways = []
    if not any(is_nested(clock.unit, way) for way in clustered):
        ways.append(("within groups", "cov_type='cluster'", clock.unit))
    # Dependence within the user's own clusters would pass for dependence at each date.
    if clock.aligned and cov_type != "driscoll-kraay" and not clock.clusters:
        ways.append(("across groups at the same date", "cov_type='driscoll-kraay'", clock.dates))
    found = [(where, remedy) for where, remedy, labels in ways if _move_together(surprise, labels)]
    if not found:
        return []
    remedy = found[0][1]
    if len(found) == 2 or cov_type == "driscoll-kraay":
        remedy = _BOTH_WAYS
    elif clock.clusters:
        remedy = "clusters that hold whole groups"
    return [
        f"The policy innovations are correlated {' and '.join(where for where, _ in found)}, which "
        "this fit's covariance ignores, so p-values may be far too small. Fit the score with "
        f"{remedy}, or add what they share to it."
    ]


def _move_together(values: Array, labels: IntArray) -> bool:
    """Whether sums within labels are larger than independence allows, by Satterthwaite's law."""
    sums, variances = np.bincount(labels, values), np.bincount(labels, values**2)
    if variances.sum() < 1e-6:
        return False
    scale = variances @ variances / variances.sum()
    return bool(special.chdtrc(variances.sum() / scale, sums @ sums / scale) < _CHANCE)


def on_short_panel(fit: Record) -> list[str]:
    """A note if few dates must show how long a shared shock lasts, and a regressor makes it matter."""
    dates = fit.clock.dates
    if fit.spec.by_unit is None or (count := count_labels(dates)) >= FEW_DATES:
        return []
    centred = fit.x - fit.x.mean(axis=0)
    means = add_up(centred, dates) / np.maximum(np.bincount(dates), 1)[:, None]
    spread = np.einsum("tk,tk->k", means, means)
    common = spread / count > _COMMON_SHARE * centred.var(axis=0)
    slow = common & (np.einsum("tk,tk->k", means[1:], means[:-1]) > _PERSISTENT_ROOT * spread)
    if not slow.any():
        return []
    return [
        f"The groups share shocks, and {listing(np.array(fit.names)[slow])} move(s) slowly and with "
        f"all groups. With only {count} dates, standard errors may be too small."
    ]


def on_clusters(fit: Record, names: Sequence[str]) -> list[str]:
    """A note on the parameters whose information lies in a few of the clusters."""
    # By date, the degrees of freedom allow for it.
    if fit.clusters is None or fit.by_date:
        return []
    count, estimate = int(fit.clusters.max()) + 1, fit.estimate
    effective = estimate.effective_clusters(fit.x, fit.clusters, estimate.to_natural)
    behind = clusters_behind(effective, count)
    few = np.flatnonzero(behind < count).tolist()
    if not few:
        return []
    return [
        f"Of the {count} clusters of cov_type={fit.spec.cov_type!r}, in effect only "
        f"{behind[few].max()} or fewer are behind {listing(names[j] for j in few)}. Those standard "
        "errors may be too small."
    ]
