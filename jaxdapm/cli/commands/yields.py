"""`jaxdapm yields`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import CHAIN_OPTIONS, Sampling
from jaxdapm.cli.inputs import Input

if TYPE_CHECKING:
    from jaxdapm.results.fit import Fit


@dataclass
class Yields(Sampling):
    """Split bond yields into expectations and term premia.

    Args:
        yields: File of annualised zero-coupon yields, with columns named like 3m or 10y.
        units: Of the yields.
        factors: How many principal components price the curve, from 1 to 5.
        maturities: Months to maturity of each column, if the names do not give them.
        method: Sample the posterior, or maximise the likelihood (ml).
        free: The risk prices that may differ from zero, such as level:const level:slope.
        selection: How to move between models. auto is collapsed, or none with --free or NUTS.
        sampler: nuts needs a fixed model.
        g: A free risk price's prior variance, in multiples of that of least squares.
        prior_inclusion: Prior probability that a risk price is free.
        stationary: Allow only stationary dynamics in the prior.
    """

    name = "yields"

    yields: Input
    _: KW_ONLY
    units: Literal["percent", "decimal"]
    factors: int = 3
    maturities: Annotated[list[int] | None, Parameter(consume_multiple=True, negative="")] = None
    method: Literal["bayes", "ml"] = "bayes"
    free: Annotated[list[str] | None, Parameter(consume_multiple=True, negative="")] = None
    selection: Literal["auto", "collapsed", "gvs", "ssvs", "rjmcmc", "none"] = "auto"
    sampler: Literal["gibbs", "nuts"] = "gibbs"
    g: float = 100.0
    prior_inclusion: float = 0.5
    stationary: bool = True

    def estimate(self) -> Fit:
        from jaxdapm.families.term_structure.model import TermStructureModel

        if self.method == "ml":
            unused = ["selection", "sampler", "g", "prior_inclusion", "stationary", *CHAIN_OPTIONS]
            self._refuse_unused(unused, "maximum likelihood", "use the method bayes")
        model = TermStructureModel(
            self.yields.load(self.start, self.end),
            self.factors,
            units=self.units,
            maturities=self.maturities,
            g=self.g,
            prior_inclusion=self.prior_inclusion,
            stationary=self.stationary,
        )
        if self.method == "ml":
            return model.fit(free=self.free)
        return model.sample(
            selection=self.selection,
            free=self.free,
            sampler=self.sampler,
            **self.sampling_options(),
        )
