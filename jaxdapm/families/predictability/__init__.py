"""Return predictability, learned date by date, and the portfolios that follow from it."""

from jaxdapm.families.predictability.fit import PredictiveFit
from jaxdapm.families.predictability.model import PredictiveModel

__all__ = ["PredictiveFit", "PredictiveModel"]
