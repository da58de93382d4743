"""From the arrays of an estimator to the labelled estimates of a fit."""

import xarray as xr

from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.estimators import Inference
from jaxdapm.results.labelling import labelled

_WITH_ERRORS = {
    "prices": ("factor", "term"),
    "betas": ("asset", "factor"),
    "premia": ("asset", "term"),
    "dynamics": ("factor", "lag"),
}
DIMS = {
    **_WITH_ERRORS,
    **{f"{name}_se": dims for name, dims in _WITH_ERRORS.items()},
    "innovation_cov": ("factor", "other_factor"),
    "residual_variance": ("asset",),
    "prices_cov": ("factor", "term", "other_factor", "other_term"),
    "premia_cov": ("asset", "term", "other_term"),
}


def estimates_group(result: Inference, specification: Specification) -> xr.Dataset:
    """The data set behind `fit.estimates`."""
    arrays = result._asdict()
    return labelled(arrays.pop("parameters")._asdict() | arrays, DIMS, specification.coords)
