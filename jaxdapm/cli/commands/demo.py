"""`jaxdapm demo`: a short run of each family on the example data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import jaxdapm as jd
from jaxdapm.cli.base import Command

_FACTORS = ["Mkt-RF", "SMB", "HML"]


def _size_and_value() -> tuple[Any, Any]:
    """Nine portfolios and three factors from 1963-07, the usual start of this literature."""
    data = jd.example_data("french").loc["1963-07":]
    return jd.excess_returns(data.filter(regex=r"^S\dV\d$"), data["RF"]), data[_FACTORS]


def _betas(progress: bool, checkpoint: Path | None = None) -> Any:
    return jd.ConditionalFactorModel(*_size_and_value()).sample(
        progress=progress, checkpoint=checkpoint
    )


def _prices(progress: bool, checkpoint: Path | None = None) -> Any:
    """Whether the bill rate and the market's last year move the prices of three equity factors."""
    data = jd.example_data("french")
    returns = jd.excess_returns(
        data.filter(regex=r"^S\dV\d$").join(data.loc[:, "NoDur":"Other"]), data["RF"]
    )
    states = data[_FACTORS].assign(bill=12 * data["RF"], past_year=data["Mkt-RF"].rolling(12).sum())
    model = jd.RiskPriceModel(returns, states, priced=_FACTORS, forecasting=["bill", "past_year"])
    return model.fit(method="4fgls")


def _sur(progress: bool, checkpoint: Path | None = None) -> Any:
    model = jd.SURModel(*_size_and_value(), errors="student", prior=jd.SURPrior(training=60))
    return model.sample(progress=progress, checkpoint=checkpoint)


def _predict(progress: bool, checkpoint: Path | None = None) -> Any:
    """The dividend yield and moving volatility against a constant mean, 1971 to 2002."""
    from jaxdapm.data.examples import stock_predictability

    data = stock_predictability().loc["1970-12":]
    fits = [
        jd.PredictiveModel(
            data["returns"], data["dividend_yield"], variant=variant, units="decimal"
        ).learn(particles=5000, replicates=4, progress=progress, checkpoint=path)
        for variant, path in (("sv", checkpoint), ("cv", None), ("cv-cm", None))
    ]
    return fits[0].evaluate(*fits[1:])


def _yields(progress: bool, checkpoint: Path | None = None) -> Any:
    """Three factors in McCulloch and Kwon's yields, from 1952, after the wartime peg had ended."""
    from jaxdapm.data.examples import mcculloch_kwon

    yields = mcculloch_kwon().loc["1952":, ["3m", "6m", "12m", "36m", "60m", "120m"]]
    return jd.TermStructureModel(yields, units="percent").sample(
        draws=2500, progress=progress, checkpoint=checkpoint
    )


DEMOS = {"betas": _betas, "prices": _prices, "sur": _sur, "predict": _predict, "yields": _yields}


@dataclass
class Demo(Command):
    """Fit a model to real example data, and write its report.

    Args:
        family: Which model. predict and yields need the examples extra.
    """

    name = "demo"

    family: Literal["betas", "prices", "sur", "predict", "yields"] = "betas"

    def folder(self) -> Path:
        if self.out or self.family == "betas":
            return super().folder()
        return Path("out", f"demo-{self.family}")

    def estimate(self) -> Any:
        return DEMOS[self.family](not self.quiet, self.resume_path())
