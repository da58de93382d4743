"""The demonstration: nine size and value portfolios on three factors."""

from jaxdapm.data.examples import french
from jaxdapm.families.betas.model import ConditionalFactorModel
from jaxdapm.results.fit import Fit


def demo(progress: bool | None = None) -> Fit:
    """Fit the shipped data from 1963-07, the usual start of this literature's samples."""
    data = french().loc["1963-07":]
    returns = data.filter(regex=r"S\dV\d").sub(data["RF"], axis="index")
    model = ConditionalFactorModel(returns, data[["Mkt-RF", "SMB", "HML"]])
    return model.sample(progress=progress)
