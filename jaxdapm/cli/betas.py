"""`jaxdapm betas`."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from jaxdapm.cli.command import Sampling
from jaxdapm.cli.inputs import Input, excess


@dataclass
class Betas(Sampling):
    """Fit alphas, betas and volatilities that move over time.

    Args:
        returns: File of returns, a column an asset.
        factors: File of factors.
        risk_free: Column of either file to subtract from the returns.
    """

    name = "betas"

    returns: Input
    _: KW_ONLY
    factors: Input
    risk_free: str | None = None

    def estimate(self) -> Any:
        from jaxdapm.families.betas.model import ConditionalFactorModel

        frames = (source.load(self.start, self.end) for source in (self.returns, self.factors))
        returns, factors = excess(*frames, self.risk_free)
        return ConditionalFactorModel(returns, factors).sample(**self.sampling_options())
