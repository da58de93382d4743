"""Simulated data, and densities written in NumPy from the model's definition alone."""

import numpy as np
import pandas as pd
from scipy import special, stats

ASSETS = ["<script>", "=1+1", "a/b"]
FACTORS = ["$R_f$ & 5%", "_idle"]
TRAINING = 30


def market(dates=230, seed=0, nu=4.0):
    """Three assets without alphas, driven by the first of two factors."""
    rng = np.random.default_rng(seed)
    index = pd.period_range("1990-01", periods=dates, freq="M")
    factors = rng.normal(0.5, 4, (dates, 2))
    errors = rng.normal(size=(dates, 3)) @ np.array([[2, 1, 0.5], [0, 1.5, -0.5], [0, 0, 1]])
    errors /= np.sqrt(rng.gamma(nu / 2, 2 / nu, (dates, 1)))
    returns = factors[:, :1] * [0.8, 1.0, 1.3] + errors
    return pd.DataFrame(returns, index, ASSETS), pd.DataFrame(factors, index, FACTORS)


def skewed(rng, shape):
    """Returns of mean zero that lose 12 in 5% of the months."""
    return rng.normal(0.6, 1, shape) - 12 * (rng.uniform(size=shape) < 0.05)


def with_alphas(returns, factors, alpha):
    """Shifted so that every least-squares alpha is `alpha`, whatever the luck of the sample."""
    regressors = np.column_stack([np.ones(len(factors)), factors])
    return returns - np.linalg.lstsq(regressors, returns)[0][0] + alpha


def log_likelihood(returns, means, covariances, nu):
    """Over (draw,), from means over (draw, date, asset), by the margins of what is observed."""
    seen, total = ~np.isnan(returns), 0.0
    for pattern in np.unique(seen, axis=0):
        rows, size = (seen == pattern).all(axis=1), pattern.sum()
        block = covariances[:, pattern][:, :, pattern]
        errors = (returns - means)[:, rows][:, :, pattern]
        squares = np.sum(errors @ np.linalg.inv(block) * errors, axis=2)
        if nu is None:
            terms = -size / 2 * np.log(2 * np.pi) - squares / 2
        else:
            constant = special.gammaln((nu + size) / 2) - special.gammaln(nu / 2)
            terms = (
                constant - size / 2 * np.log(nu * np.pi) - (nu + size) / 2 * np.log1p(squares / nu)
            )
        total = total + terms.sum(axis=1) - rows.sum() * np.linalg.slogdet(block)[1] / 2
    return total


def to_free(covariances):
    """The Cholesky factor's triangle, with the logarithm of its diagonal."""
    rows, columns = np.tril_indices(covariances.shape[-1])
    free = np.linalg.cholesky(covariances)[..., rows, columns]
    free[..., rows == columns] = np.log(free[..., rows == columns])
    return free


def from_free(free, size):
    """Covariances, and the log Jacobian of the map to them."""
    rows, columns = np.tril_indices(size)
    roots = np.zeros((len(free), size, size))
    roots[:, rows, columns] = np.where(rows == columns, np.exp(free), free)
    jacobian = size * np.log(2) + free[:, rows == columns] @ np.arange(size + 1, 1, -1)
    return roots @ roots.swapaxes(1, 2), jacobian


def importance_sample(log_joint, mean, covariance, count):
    """The log integral and its standard error. Any proposal gives the right answer."""
    proposal = stats.multivariate_t(mean, covariance, df=10, seed=0)
    points = proposal.rvs(count)
    parts = np.array_split(points, 1 + count // 2000)
    logs = np.concatenate(list(map(log_joint, parts))) - proposal.logpdf(points)
    value = special.logsumexp(logs) - np.log(count)
    return value, np.std(np.exp(logs - value)) / np.sqrt(count)


def evidence(fit, returns, factors, mean, cov, df, inverse_scale, grid, count=8000):
    """The marginal likelihood of a model with intercepts. `fit` only shapes the proposal."""
    regressors, assets = np.column_stack([np.ones(len(factors)), factors]), returns.shape[1]
    posterior = fit.posterior
    coefficients = np.concatenate([posterior.alpha.values[..., None], posterior.beta.values], -1)
    stacked = coefficients.reshape(*coefficients.shape[:2], -1)
    draws = np.vstack(np.concatenate([stacked, to_free(fit.scale_matrix().values)], axis=-1))

    def log_joint(points):
        gamma, free = np.split(points, [stacked.shape[-1]], axis=1)
        covariances, jacobian = from_free(free, assets)
        means = regressors @ gamma.reshape(len(gamma), assets, -1).swapaxes(1, 2)
        each = [log_likelihood(np.asarray(returns), means, covariances, nu) for nu in grid]
        return (
            special.logsumexp(each, axis=0, b=1 / len(grid))
            + stats.multivariate_normal(mean, cov).logpdf(gamma)
            + stats.invwishart(df, inverse_scale).logpdf(covariances.transpose(1, 2, 0))
            + jacobian
        )

    return importance_sample(log_joint, draws.mean(axis=0), np.cov(draws.T), count)
