"""`jaxdapm fama-macbeth`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from cyclopts import Parameter

from jaxdapm.cli.base import Dated, Flag
from jaxdapm.cli.inputs import Input, NamedInputs
from jaxdapm.cli.risk_free import RiskFree


@dataclass
class FamaMacBeth(Dated):
    """Regress each date's returns on betas and characteristics, and average the slopes.

    Args:
        returns: File of returns, a column an asset.
        factors: File of factors. Leave it out to use characteristics alone.
        characteristics: Files like that of the returns, each after its name, as in
            --characteristics.size size.csv. By default none.
        risk_free: Column of the returns or the factors, or a file, to subtract from the returns.
        window: A date's betas come from so many dates before it, all from --start on.
        full_sample: Estimate each asset's betas once, from all its dates.
        min_dates: Returns that an asset needs for its betas. By default two fifths of the window,
            and 24 in the full sample.
        lags: Newey and West's.
        intercept: Whether the cross-sections have a constant.
        characteristic_lag: Match a return with the characteristics of so many dates before. Give 0
            if they are lagged already.
    """

    name = "fama-macbeth"

    returns: Input
    _: KW_ONLY
    factors: Input | None = None
    characteristics: NamedInputs = None
    risk_free: RiskFree = None
    window: int = 60
    full_sample: Flag = False
    min_dates: int | None = None
    lags: int = 6
    intercept: Annotated[bool, Parameter(show_default=True)] = True
    characteristic_lag: int = 1

    def estimate(self) -> Any:
        from jaxdapm.families.prices import fama_macbeth

        self._warn_irrelevant()
        tables = self._excess(self.risk_free, factors=self.factors, returns=self.returns)
        # Not cut at the start, since the first return needs the characteristics from before it.
        named = {name: source.build() for name, source in (self.characteristics or {}).items()}
        return fama_macbeth(
            tables["returns"],
            tables.get("factors"),
            window=None if self.full_sample else self.window,
            characteristics=named,
            **self._given("min_dates", "lags", "intercept", "characteristic_lag"),
        )

    def _warn_irrelevant(self) -> None:
        if self.factors is None:
            unused = ["window", "full_sample", "min_dates"]
            self._warn_unused(unused, "characteristics", "add --factors")
        elif self.full_sample:
            self._warn_unused(["window"], "full-sample betas", "drop --full-sample")
        if not self.characteristics:
            self._warn_unused(["characteristic_lag"], "betas", "add --characteristics.NAME FILE")
