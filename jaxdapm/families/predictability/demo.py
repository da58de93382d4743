"""A quick run on real data."""

from jaxdapm.data.examples import stock_predictability
from jaxdapm.families.predictability.model import PredictiveModel
from jaxdapm.results.fit import Fit


def demo(progress: bool | None = None) -> Fit:
    """The dividend yield and moving volatility against a constant mean, 1971 to 2002."""
    data = stock_predictability().loc["1970-12":]
    fits = [
        PredictiveModel(
            data["returns"], data["dividend_yield"], variant=variant, units="decimal"
        ).learn(particles=5000, replicates=4, progress=progress)
        for variant in ("sv", "cv", "cv-cm")
    ]
    return fits[0].evaluate(*fits[1:])
