"""Each factor's average price of risk, beside Fama and MacBeth's."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.prices.analyses import constant_prices, two_pass
from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.results.multiple_tests import holm, two_sided


def average_prices(section: CrossSection, estimates: xr.Dataset) -> pd.DataFrame:
    """λ0 + Λ1 times the sample mean of the lagged states, with its tests after Holm's adjustment.

    The regressions of Fama and MacBeth use each asset's betas from its whole sample.
    """
    specification, found = section.specification, section.regressions
    centre = specification.terms().mean(axis=0)
    variance = np.einsum("a,kakb,b->k", centre, estimates["prices_cov"].to_numpy(), centre)
    columns = {"estimate": estimates["prices"].to_numpy() @ centre, "se": np.sqrt(variance)}
    frame = pd.DataFrame(columns, estimates.indexes["factor"])
    frame["p_holm"] = holm(two_sided(frame["estimate"], frame["se"]))
    returns = specification.returns.loc[specification.dates].to_numpy() + section.convexity_terms
    frame["fama_macbeth"], frame["shanken_se"] = two_pass.on_given_betas(
        returns, found.betas, found.shocks, specification.intercept, section.lags
    )
    if specification.prices == "dynamic":
        frame["p_constant_holm"] = holm(constant_prices.test(section, estimates, "ivx")["p_value"])
    return frame
