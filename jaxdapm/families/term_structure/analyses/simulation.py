"""The simulated designs, with dates and labels."""

import functools

import jax
import numpy as np
import pandas as pd

from jaxdapm.errors import require_count
from jaxdapm.families.term_structure.maths.simulate import (
    MATURITIES,
    WEIGHTS,
    Design,
    design,
    simulate,
)
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import require_seed


def design_tables(name: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    """W and (λ0, λ1), with the labels and units of a fit to monthly yields in percent."""
    factors = pd.Index(["level", "slope"], name="factor")
    prices = design(name)[0].prices.reshape(-1, len(factors)).T * np.array([1200, 1, 1])
    return (
        pd.DataFrame(WEIGHTS, factors, pd.Index(MATURITIES, name="maturity")),
        pd.DataFrame(np.asarray(prices), factors, ["const", *factors]),
    )


@in_float64
def simulate_yields(
    name: Design = "restricted", *, dates: int = 300, seed: int = 0
) -> pd.DataFrame:
    """Monthly yields in percent from a design. Fit them with two factors and `WEIGHTS`."""
    require_count("dates", dates)
    require_seed(seed)
    require_memory(500 * dates, "Lower dates.")
    yields = one_off(functools.partial(simulate, dates=dates))(jax.random.key(seed), *design(name))
    index = pd.period_range("1990-01", periods=dates, freq="M", name="date")
    return pd.DataFrame(1200 * np.asarray(yields), index, [f"{m}m" for m in MATURITIES])
