"""A risk-price model of the example data."""

from jaxdapm.data.examples import french
from jaxdapm.data.transforms import excess_returns
from jaxdapm.families.prices.model import RiskPriceModel
from jaxdapm.results.fit import Fit


def demo(progress: bool | None = None) -> Fit:
    """Whether the bill rate and the market's last year move the prices of three equity factors.

    The estimate is in closed form, so there is no `progress` to show.
    """
    data, factors = french(), ["Mkt-RF", "SMB", "HML"]
    returns = excess_returns(
        data.filter(regex=r"^S\dV\d$").join(data.loc[:, "NoDur":"Other"]), data["RF"]
    )
    states = data[factors].assign(bill=12 * data["RF"], past_year=data["Mkt-RF"].rolling(12).sum())
    model = RiskPriceModel(returns, states, priced=factors, forecasting=["bill", "past_year"])
    return model.fit(method="4fgls", covariance="robust")
