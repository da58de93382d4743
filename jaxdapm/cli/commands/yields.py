"""`jaxdapm yields`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from jaxdapm.cli.base import CHAIN_OPTIONS, Sampling
from jaxdapm.cli.inputs import Input
from jaxdapm.cli.lists import MANY

if TYPE_CHECKING:
    from jaxdapm.results.fit import Fit


@dataclass
class Yields(Sampling):
    """Split bond yields into expectations and term premia.

    Args:
        yields: File of annualised zero-coupon yields, with columns named like 3m or 10y.
        units: Of the yields.
        factors: How many principal components price the curve, from 1 to 5.
        maturities: Months to maturity of each column. By default what the names say.
        method: Sample the posterior, or maximise the likelihood (ml or mle).
        free: The risk prices that may differ from zero, such as level:const level:slope.
            By default all.
        selection: How to move between models. auto is collapsed, or none with --free or NUTS.
        sampler: nuts needs a fixed model.
        g: A free risk price's prior variance, in multiples of that of least squares.
        prior_inclusion: Prior probability that a risk price is free.
        stationary: Allow only stationary dynamics in the prior.
        draws: Draws to keep from each chain. By default 5000, or 1000 with NUTS.
        warmup: Steps of each chain that tune the sampler. By default 4000, or 1000 with NUTS.
        thin: Steps between kept draws. By default 2; 1 with NUTS; 8 with gvs, ssvs or rjmcmc.
    """

    name = "yields"

    yields: Input
    _: KW_ONLY
    units: Literal["percent", "decimal"]
    factors: int = 3
    maturities: Annotated[list[int] | None, MANY] = None
    method: Literal["bayes", "ml", "mle"] = "bayes"
    free: Annotated[list[str] | None, MANY] = None
    selection: Literal["auto", "collapsed", "gvs", "ssvs", "rjmcmc", "none"] = "auto"
    sampler: Literal["gibbs", "nuts"] = "gibbs"
    g: float = 100.0
    prior_inclusion: float = 0.5
    stationary: bool = True

    def estimate(self) -> Fit:
        from jaxdapm.families.term_structure import TermStructureModel

        if self.method != "bayes":
            unused = ["selection", "sampler", "g", "prior_inclusion", "stationary", *CHAIN_OPTIONS]
            self._warn_unused([*unused, "seed"], "maximum likelihood", "use the method bayes")
        elif self.selection == "none" or (
            self.selection == "auto" and (self.free or self.sampler == "nuts")
        ):
            self._warn_unused(["prior_inclusion"], "a fixed model", "choose a --selection")
        model = TermStructureModel(
            self.yields.load(self.start, self.end),
            self.factors,
            units=self.units,
            maturities=self.maturities,
            g=self.g,
            prior_inclusion=self.prior_inclusion,
            stationary=self.stationary,
        )
        if self.method != "bayes":
            return model.fit(free=self.free)
        return model.sample(
            selection=self.selection,
            free=self.free,
            sampler=self.sampler,
            **self.sampling_options(),
        )
