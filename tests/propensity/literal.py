"""The tests' formulas, written out slowly, in natural parameters and with numerical derivatives."""

import numpy as np
from statsmodels.tools.numdiff import approx_fprime

import sm_causal as smc

KINDS = ["probit", "binary", "multinomial"]


def fitted(kind="probit", nobs=90, formula="d ~ z1 + z2 + z3", **design):
    data, _ = smc.datasets.simulate_policy(nobs, **design)
    if kind == "binary":
        data["d"] = data["d"].clip(lower=0)
    model = smc.MultinomialPropensity if kind == "multinomial" else smc.OrderedPropensity
    return model.from_formula(formula, data).fit(), data


class Literal:
    """e, dp, l and I of a fit, for the levels at the positions `chosen` (default: all but 0)."""

    def __init__(self, fit, chosen=None):
        model, theta = fit.model, fit.params.to_numpy()
        chosen = chosen or [j for j, level in enumerate(model.levels) if level != 0]
        p = model.predict(theta)
        dp = approx_fprime(theta, lambda at: model.predict(at).ravel(), centered=True)
        dp = dp.reshape(*p.shape, -1)
        self.score = np.array([dp[t, j] / p[t, j] for t, j in enumerate(model.endog)])
        self.information = np.einsum("tja,tjb,tj->tab", dp, dp, 1 / p)
        self.inverse = np.linalg.inv(self.information.sum(axis=0))
        self.e = (np.eye(p.shape[1])[model.endog] - p)[:, chosen]
        self.p, self.dp = p[:, chosen], dp[:, chosen]

    def khmaladze(self, u, corrected=True, multipliers=None):
        """The transformed terms of the first len(u) rows."""
        terms, w = [], np.ones(len(u)) if multipliers is None else multipliers
        for t in range(len(u)):
            later = np.flatnonzero(u > u[t])
            inverse = np.linalg.pinv(self.information[later].sum(axis=0), 1e-11)
            drift = self.dp[t] @ inverse @ (w[later] @ self.score[later])
            variance = np.diag(self.p[t]) - np.outer(self.p[t], self.p[t])
            values, axes = np.linalg.eigh(
                variance + corrected * self.dp[t] @ inverse @ self.dp[t].T
            )
            terms.append(axes @ np.diag(values**-0.5) @ axes.T @ (w[t] * self.e[t] - drift))
        return np.array(terms)

    def moment_statistic(self, w, groups=None):
        """For variables w (rows by columns), in which an absent row is zero."""
        m = np.array([np.kron(e, row) for e, row in zip(self.e, w)])
        drift = sum(np.kron(dp, row[:, None]) for dp, row in zip(self.dp, w))
        r = m - self.score @ self.inverse @ drift.T
        if groups is not None:
            r = np.array([r[groups == group].sum(axis=0) for group in np.unique(groups)])
        return m.sum(axis=0) @ np.linalg.solve(r.T @ r, m.sum(axis=0))


def indicators(points):
    """phi[v, t]: whether row t is at or below row v in every coordinate."""
    points = points.reshape(len(points), -1)
    return np.array([[float((row <= v).all()) for row in points] for v in points])


def functional(sums, statistic, counted=slice(None)):
    """From root n times the process at each sample point (points by levels)."""
    n = len(sums)
    lengths = np.linalg.norm(sums[counted], axis=1) / np.sqrt(n)
    return (lengths**2).sum() / n if statistic == "cvm" else lengths.max()


def rosenblatt(points, kernel=lambda squares, k: np.exp(-squares / 2)):
    n = len(points)
    ranks = np.array([[np.mean(column <= x) for x in column] for column in points.T]).T
    width = 1.06 * ranks.std(axis=0) * n**-0.2
    result = ranks.copy()
    for t in range(n):
        for k in range(1, points.shape[1]):
            weights = kernel((((ranks[t, :k] - ranks[:, :k]) / width[:k]) ** 2).sum(axis=1), k)
            result[t, k] = 1 - weights[points[:, k] > points[t, k]].sum() / weights.sum()
    return result.clip(0, 1)
