"""`jaxdapm yields`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import CHAIN_OPTIONS, Flag, Sampling
from jaxdapm.cli.inputs import Input
from jaxdapm.cli.lists import MANY

if TYPE_CHECKING:
    from jaxdapm.results.fit import Fit

_ACM = Parameter(group="The method acm")
_SAMPLING = ("selection", "sampler", "g", "prior_inclusion", "stationary", *CHAIN_OPTIONS)
_REGRESSIONS = ("short_rate", "splice", "bootstrap")
_USUAL_MONTHS = (3, 6, 12, 24, 36, 60, 84, 120)


@dataclass
class Yields(Sampling):
    """Split bond yields into expectations and term premia.

    Args:
        yields: File of annualised zero-coupon yields, with columns named like 3m or 10y; or of
            Nelson-Siegel or Svensson parameters, whose month ends are used.
        units: Of the yields.
        factors: How many principal components price the curve, from 1 to 5. By default 3, or 5
            with acm.
        maturities: Months to maturity of each column. By default what the names say. For a file
            of parameters, where to read the curve: by default 3 6 12 24 36 60 84 120, or 1 to 120
            with acm.
        par: The file holds par yields: bootstrap zero yields from their month ends.
        coupons: How many a year the par bonds pay.
        method: Sample the posterior, maximise the likelihood (ml or mle), or run the regressions
            of Adrian, Crump and Moench as the New York Fed does (acm).
        eigenvalues: Under Q. general allows complex pairs and roots just above 1; real is Bauer's.
            By default general.
        apply: File of other yields, daily ones too, to decompose with the estimates. By default
            the results are for the fitted dates.
        reference: File of published series, such as the New York Fed's, to set beside the fit's.
            By default none.
        short_rate: File of a rate, such as the federal funds rate, whose fit replaces the
            one-period yield before --splice. By default the curve's own is kept.
        splice: First date at which the curve's own one-period yield is used.
        bootstrap: Samples for the bands; 0 for none.
        free: The risk prices that may differ from zero, such as level:const level:slope.
            By default all.
        selection: How to move between models. auto is collapsed, or none with --free or NUTS.
        sampler: nuts needs a fixed model.
        g: A free risk price's prior variance, in multiples of that of least squares.
        prior_inclusion: Prior probability that a risk price is free.
        stationary: Allow only stationary dynamics in the prior.
        draws: Draws to keep from each chain. By default until converged, from 5000, or
            1000 with NUTS.
        warmup: Steps of each chain that tune the sampler. By default 4000, or 1000 with NUTS.
        thin: Steps between kept draws. By default 2; 1 with NUTS; 8 with gvs, ssvs or rjmcmc.
    """

    name = "yields"

    yields: Input
    _: KW_ONLY
    units: Literal["percent", "decimal"]
    factors: int | None = None
    maturities: Annotated[list[int] | None, MANY] = None
    par: Flag = False
    coupons: int = 2
    method: Literal["bayes", "ml", "mle", "acm"] = "bayes"
    eigenvalues: Literal["general", "real"] | None = None
    apply: Input | None = None
    reference: Input | None = None
    short_rate: Annotated[Input | None, _ACM] = None
    splice: Annotated[str, _ACM] = "1982-01"
    bootstrap: Annotated[int, _ACM] = 1000
    free: Annotated[list[str] | None, MANY] = None
    selection: Literal["auto", "collapsed", "gvs", "ssvs", "rjmcmc", "none"] = "auto"
    sampler: Literal["gibbs", "nuts"] = "gibbs"
    g: float = 100.0
    prior_inclusion: float = 0.5
    stationary: bool = True

    def estimate(self) -> Fit:
        from jaxdapm.families.term_structure import TermStructureModel, model_yields

        self._warn_of_idle_options()
        curve: dict[str, Any] = {
            "units": self.units,
            "par_coupons": self.coupons if self.par else None,
        }
        usual = range(1, 121) if self.method == "acm" else _USUAL_MONTHS
        table = self.yields.load(self.start, self.end)
        yields, maturities = model_yields(table, self.maturities, usual, **curve)
        model = TermStructureModel(
            yields,
            self.factors,
            units=self.units,
            maturities=maturities,
            g=self.g,
            prior_inclusion=self.prior_inclusion,
            stationary=self.stationary,
            eigenvalues=self.eigenvalues,
        )
        # Read before the fit, so that a wrong file name costs no run.
        reference = None if self.reference is None else self.reference.load()
        if self.apply is not None:
            later, maturities = model_yields(
                self.apply.load(), self.maturities, usual, month_ends=False, **curve
            )
        fit = self._fit(model)
        if self.apply is not None:
            fit = fit.apply(later, maturities=maturities)
        return fit if reference is None else fit.with_reference(reference)

    def _fit(self, model: Any) -> Any:
        if self.method == "acm":
            rate = None if self.short_rate is None else self.short_rate.load()
            options = self._given("free", "splice", "bootstrap", "seed")
            return model.fit(method="acm", short_rate=rate, **options)
        if self.method != "bayes":
            return model.fit(free=self.free)
        return model.sample(
            selection=self.selection,
            free=self.free,
            sampler=self.sampler,
            **self.sampling_options(),
        )

    def _warn_of_idle_options(self) -> None:
        if not self.par:
            self._warn_unused(["coupons"], "zero-coupon yields", "give --par")
        if self.method == "acm":
            self._warn_unused(
                [*_SAMPLING, "eigenvalues"], "the regressions", "use the method bayes"
            )
            return
        self._warn_unused(_REGRESSIONS, "a likelihood", "use the method acm")
        if self.method != "bayes":
            self._warn_unused([*_SAMPLING, "seed"], "maximum likelihood", "use the method bayes")
        elif self.selection == "none" or (
            self.selection == "auto" and (self.free or self.sampler == "nuts")
        ):
            self._warn_unused(["prior_inclusion"], "a fixed model", "choose a --selection")
