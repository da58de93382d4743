"""Running the regression estimator and its bootstrap, and labelling their arrays."""

import numpy as np
import xarray as xr

from jaxdapm.families.term_structure.analyses import estimation
from jaxdapm.families.term_structure.analyses.views import economy_group
from jaxdapm.families.term_structure.inputs.grid import Grid
from jaxdapm.families.term_structure.maths import acm, bootstrap, decomposition
from jaxdapm.families.term_structure.maths.decomposition import Economy
from jaxdapm.inference.runtime.resources import require_memory

BLOCK_MONTHS = 12
"""Long enough to keep the clusters of volatility, and the serial correlation of pricing errors."""


def _parameters(p: Economy, q: Economy) -> estimation.Arrays:
    """Over (sample, ...), as far as this model has those of the likelihood."""
    roots = decomposition.eigenvalues(q.dynamics[:, 1:])
    return {
        "q_eigenvalues": roots.real,
        "q_imaginary": roots.imag,
        "shock_root": p.shock_root,
        "prices": (p.dynamics - q.dynamics).reshape(len(roots), -1),
    }


def regression_groups(
    grid: Grid, samples: int, seed: int
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups of a `TermStructureRegression`, and notes on its estimates."""
    spec = grid.spec
    factors = spec.yields.to_numpy() @ spec.weights.to_numpy().T / spec.scale
    found = acm.estimate(grid.curve / spec.scale, factors, grid.bonds)
    p, q = acm.economies(found.regressions, found)
    groups = {
        "data": estimation.data_group(spec.yields, spec.weights),
        "economy": economy_group(p, q.dynamics),
    }
    estimates = {name: values[0] for name, values in _parameters(p, q).items()}
    errors = {name: np.full_like(values, np.nan) for name, values in estimates.items()}
    if samples:
        block, size = BLOCK_MONTHS // spec.period, factors.shape[1]
        numbers = (size + 1) * (len(factors) // block + 12 * (size + len(grid.bonds)))
        require_memory(8 * numbers * samples, "Lower bootstrap.")
        drawn = acm.economies(bootstrap.resample(found, samples, block, seed), found)
        groups["bootstrap"] = economy_group(drawn[0], drawn[1].dynamics)
        errors = {name: values.std(axis=0) for name, values in _parameters(*drawn).items()}
    if not estimates["q_imaginary"].any():
        del errors["q_imaginary"]
    groups["estimates"] = estimation.estimates_group(estimates, errors, spec)
    return groups, estimation.explosive_notes(p, "Use a longer sample, or sample the posterior.")
