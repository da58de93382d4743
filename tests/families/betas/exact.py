"""Answers in closed form, and fits whose draws are set by hand so that those apply."""

import numpy as np
import xarray as xr
from scipy import special, stats


def exact_evidence(fit, asset, y, x, fixed=()):
    """log p(y) with constant coefficients, some `fixed`, by quadrature over the log variance."""
    scales = {name: values[:, asset] for name, values in fit._specification.hyperparameters.items()}
    sd = scales["mean_sd"][:-1].copy()
    for state, value in fixed:
        y, sd[state] = y - x[:, state] * value, 0
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    spectrum, basis = np.linalg.eigh(x * sd**2 @ x.T)
    h = scales["center"][-1] + np.linspace(-2, 2, 801)
    logs = stats.norm.logpdf(y @ basis, 0, np.sqrt(spectrum + np.exp(h)[:, None])).sum(axis=1)
    return special.logsumexp(
        logs + stats.norm.logpdf(h, scales["center"][-1], scales["mean_sd"][-1])
    )


def with_groups(fit, settings=None, **groups):
    """A fit like this one, with some groups replaced."""
    return type(fit)(fit._groups | groups, fit.settings | (settings or {}))


def with_returns(fit, returns, factors=None):
    """The default tests and premia use a fit's parameters and data, and none of its paths."""
    groups = {"observed_data": fit._groups["observed_data"].copy(data={"returns": returns})}
    if factors is not None:
        groups["constant_data"] = fit._groups["constant_data"].copy(data={"factors": factors})
    return with_groups(fit, **groups)


def with_tails(fit, nu, weights):
    """A Student-t fit in which every draw is the first of `fit`, with this ν and these weights."""

    def first(group):
        return group.isel(chain=0, draw=0, drop=True).broadcast_like(group).compute()

    posterior, paths, probes = (
        first(fit._groups[n]) for n in ("posterior", "path_draws", "probes")
    )
    posterior["nu"] = xr.full_like(posterior["mean"].isel(state=0, drop=True), nu)
    paths["weights"] = xr.ones_like(paths["paths"].isel(state=0, drop=True), float) * weights
    return with_groups(
        fit, {"errors": "student"}, posterior=posterior, path_draws=paths, probes=probes
    )


def of_assets(fit, assets):
    """The fit of the assets at these positions. They are sampled independently."""
    groups = {n: g.isel(asset=assets, missing_dims="ignore") for n, g in fit._groups.items()}
    return with_groups(fit, **groups)
