"""`jaxdapm predict`."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import Dated, Flag
from jaxdapm.cli.inputs import Input
from jaxdapm.cli.lists import MANY
from jaxdapm.cli.risk_free import RiskFree
from jaxdapm.errors import InputError

Variant = Literal["cv", "cv-dc", "sv", "sv-dc", "cv-cm", "sv-cm", "sv-corr", "cv-ols", "cv-rolling"]

_EXACT, _PARTICLES = (
    ("cv", "cv-cm", "cv-ols", "cv-rolling"),
    ("particles", "replicates", "no_refresh"),
)
_FILTER, _INVESTOR = Parameter(group="Filter"), Parameter(group="Portfolio")


@dataclass
class Predict(Dated):
    """Learn return predictability date by date, and invest on it.

    Args:
        returns: File with one column of log excess returns.
        predictor: File with one column, as of the same dates. The model lags it.
        units: Of the returns and the risk-free rate.
        variant: The model to report on in full.
        compare: Other variants to set beside it. By default none.
        training: Dates that only set the prior.
        update: An earlier fit.nc to add the later dates to, under that fit's own settings.
        particles: Particles in each replicate. By default 10000.
        replicates: Independent filters, whose spread gives the errors. By default 8.
        seed: Fixes every random number.
        no_refresh: Skip the MCMC renewal of the particles' paths. Faster, but less reliable.
        risk_free: Column of either file, or a file, with the bill's simple returns.
            By default zero.
        risk_aversion: Of the investor's power utility.
        horizons: In dates. By default one date, one year and two years.
        bounds: The lowest and the highest weight on the market.
        cost: Decimal share of each amount traded that is lost.
    """

    name = "predict"

    returns: Input
    _: KW_ONLY
    predictor: Input
    units: Literal["percent", "decimal"]
    variant: Variant = "sv"
    compare: Annotated[list[Variant], MANY] = field(default_factory=list)
    training: int = 36
    update: Path | None = None
    particles: Annotated[int | None, _FILTER] = None
    replicates: Annotated[int | None, _FILTER] = None
    seed: Annotated[int, _FILTER] = 0
    no_refresh: Annotated[Flag, _FILTER] = False
    risk_free: Annotated[RiskFree, _INVESTOR] = None
    risk_aversion: Annotated[float, _INVESTOR] = 4.0
    horizons: Annotated[list[int], _INVESTOR, MANY] = field(default_factory=list)
    bounds: Annotated[tuple[float, float], _INVESTOR, Parameter(allow_leading_hyphen=True)] = (
        -2.0,
        3.0,
    )
    cost: Annotated[float, _INVESTOR] = 0.0

    def estimate(self) -> Any:
        from jaxdapm.families.predictability import PredictiveModel, check_terms, extended_model

        tables, bill = self._separate(
            self.risk_free, returns=self.returns, predictor=self.predictor
        )
        returns, predictor = tables.values()
        earlier = self._earlier()
        settings = earlier.settings if earlier else vars(self)
        models = [
            extended_model(earlier, returns, predictor, variant)
            if earlier
            else PredictiveModel(
                returns, predictor, variant=variant, units=self.units, training=self.training
            )
            for variant in dict.fromkeys([settings["variant"], *self.compare])
        ]
        if earlier:
            unused = [
                name
                for name in ("variant", "training", "seed", *_PARTICLES)
                if getattr(self, name) != settings.get(name)
            ]
            self._warn_unused(unused, "an update, which keeps the fit's settings", "learn afresh")
        elif all(name in _EXACT for name in (self.variant, *self.compare)):
            self._warn_unused(
                _PARTICLES, f"{self.variant}, which is exact", "choose another variant"
            )
        terms = self._given("risk_aversion", "bounds", "cost")
        terms |= {"horizons": self.horizons or None, "risk_free": bill}
        check_terms(models[0], **terms)
        options = {
            "refresh": settings.get("refresh", not self.no_refresh),
            "progress": not self.quiet,
        }
        options |= {
            n: settings[n] for n in ("particles", "replicates", "seed") if settings[n] is not None
        }
        fit = (
            earlier.update(returns, predictor, progress=not self.quiet)
            if earlier
            else models[0].learn(**options)
        )
        return fit.evaluate(*(model.learn(**options) for model in models[1:]), **terms)

    def _earlier(self) -> Any:
        from jaxdapm.families.predictability import PredictiveFit
        from jaxdapm.loading import load

        if self.update is None:
            return None
        fit = load(self.update)
        if not isinstance(fit, PredictiveFit):
            raise InputError(
                f"{self.update} was not written by `jaxdapm predict`, so it has no update."
            )
        if (units := fit.settings["units"]) != self.units:
            raise InputError(
                f'{self.update} is in "{units}" units, not "{self.units}". Give the new data in '
                f"those, with --units {units}."
            )
        return fit
