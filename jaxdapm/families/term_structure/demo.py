"""A short run on example data."""

from jaxdapm.data.examples import mcculloch_kwon
from jaxdapm.families.term_structure.model import TermStructureModel
from jaxdapm.results.fit import Fit


def demo(progress: bool | None = None) -> Fit:
    """Three factors in McCulloch and Kwon's yields, from 1952, after the wartime peg had ended."""
    yields = mcculloch_kwon().loc["1952":, ["3m", "6m", "12m", "36m", "60m", "120m"]]
    return TermStructureModel(yields, units="percent").sample(draws=2500, progress=progress)
