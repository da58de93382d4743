"""A first fit, on the example data."""

from jaxdapm.data.examples import french
from jaxdapm.families.sur.model import SURModel
from jaxdapm.families.sur.prior import SURPrior
from jaxdapm.results.fit import Fit


def demo(progress: bool | None = None) -> Fit:
    """Nine size and value portfolios on three factors, with Student-t errors."""
    data = french().loc["1963-07":]
    returns = data.filter(regex=r"^S\dV\d$").sub(data["RF"], axis="index")
    factors = data[["Mkt-RF", "SMB", "HML"]]
    model = SURModel(returns, factors, errors="student", prior=SURPrior(training=60))
    return model.sample(progress=progress)
