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

_EXACT = ("cv", "cv-cm", "cv-ols", "cv-rolling")
_PARTICLES = ("particles", "replicates", "no_refresh", "precision", "checkpoint")
_FILTER, _INVESTOR = Parameter(group="Filter"), Parameter(group="Portfolio")


@dataclass
class Predict(Dated):
    """Learn return predictability date by date, and invest on it.

    Args:
        returns: File with one column of log excess returns.
        predictor: File with the predictor, as of the same dates. The model lags it. Several
            columns are compared, ranked and averaged.
        units: Of the returns and the risk-free rate.
        variant: The model to report on in full. By default sv, and cv for several predictors.
        compare: Other variants to set beside it. By default none.
        training: Dates that only set the prior of the coefficients.
        prior: Settings of PredictivePrior, such as --prior.volatility-persistence 0.9. By default
            those for the data's frequency.
        signs: The slopes' signs in theory, such as --signs.tbl=-1, for Campbell and Thompson's
            restriction. By default none.
        update: An earlier fit.nc to add the later dates to, under that fit's own settings.
        particles: Particles in each replicate. By default 10000.
        replicates: Independent filters, whose spread gives the errors. By default 8.
        seed: Fixes every random number.
        no_refresh: Skip the MCMC renewal of the particles' paths. Faster, but less reliable.
        precision: In which the particles' states move. Single suits a consumer GPU.
        checkpoint: File to save the filters' progress to. By default a private one, which the
            same command resumes from.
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
    variant: Variant | None = None
    compare: Annotated[list[Variant], MANY] = field(default_factory=list)
    training: int = 36
    prior: dict[str, Any] = field(default_factory=dict)
    signs: dict[str, int] = field(default_factory=dict)
    update: Path | None = None
    particles: Annotated[int | None, _FILTER] = None
    replicates: Annotated[int | None, _FILTER] = None
    seed: Annotated[int, _FILTER] = 0
    no_refresh: Annotated[Flag, _FILTER] = False
    precision: Annotated[Literal["double", "single"], _FILTER] = "double"
    checkpoint: Annotated[Path | None, _FILTER] = None
    risk_free: Annotated[RiskFree, _INVESTOR] = None
    risk_aversion: Annotated[float, _INVESTOR] = 4.0
    horizons: Annotated[list[int], _INVESTOR, MANY] = field(default_factory=list)
    bounds: Annotated[tuple[float, float], _INVESTOR, Parameter(allow_leading_hyphen=True)] = (
        -2.0,
        3.0,
    )
    cost: Annotated[float, _INVESTOR] = 0.0

    def estimate(self) -> Any:
        from jaxdapm.families.predictability import named_prior

        tables, bill = self._separate(
            self.risk_free, returns=self.returns, predictor=self.predictor
        )
        returns, predictor = tables.values()
        several = predictor.shape[1] > 1 and self.update is None
        variant = self.variant or ("cv" if several else "sv")
        if self.update is None and all(name in _EXACT for name in (variant, *self.compare)):
            self._warn_unused(_PARTICLES, f"{variant}, which is exact", "choose another variant")
        model = {"variant": variant, "prior": named_prior(self.prior)}
        model |= self._given("units", "training")
        options = self._given("particles", "replicates", "seed", "precision")
        options |= {"refresh": not self.no_refresh, "progress": not self.quiet}
        terms = self._given("risk_aversion", "bounds", "cost") | {"risk_free": bill}
        run = self._rank if several else self._learn
        return run(returns, predictor, model, options, terms)

    def _rank(self, returns: Any, predictors: Any, model: dict, options: dict, terms: dict) -> Any:
        from jaxdapm.families.predictability import compare_predictors

        idle = ["compare"] * bool(self.compare) + ["horizons"] * (self.horizons not in ([], [1]))
        self._warn_unused(idle, "a comparison of predictors", "give one predictor")
        options |= {"signs": self.signs, "checkpoint": self.resume_path()}
        return compare_predictors(returns, predictors, **model, **options, **terms)

    def _learn(self, returns: Any, predictor: Any, model: dict, options: dict, terms: dict) -> Any:
        from jaxdapm.families.predictability import (
            PredictiveModel,
            beside,
            check_terms,
            extended_model,
            rival_models,
        )

        if earlier := self._earlier():
            kept = earlier.settings
            asked = [
                name
                for name in (
                    "variant",
                    "training",
                    "seed",
                    *_PARTICLES,
                    *["prior"] * bool(self.prior),
                )
                if getattr(self, name) != kept.get(name)
            ]
            self._warn_unused(asked, "an update, which keeps the fit's settings", "learn afresh")
            options |= {name: kept[name] for name in ("particles", "replicates", "seed", "refresh")}
            options["precision"] = kept.get("precision", "double")
            main = extended_model(earlier, returns, predictor)
        else:
            main = PredictiveModel(returns, predictor, **model)
        others = rival_models(main, self.compare)
        for name in self.signs.keys() - set(predictor.columns):
            raise InputError(
                f"signs names {name!r}, and the predictor is {predictor.columns[0]!r}."
            )
        terms |= {"horizons": self.horizons or None, "sign": next(iter(self.signs.values()), None)}
        check_terms(main, **terms)
        path = self.resume_path()
        fit = (
            earlier.update(returns, predictor, progress=not self.quiet)
            if earlier
            else main.learn(**options, checkpoint=path)
        )
        rivals = (m.learn(**options, checkpoint=beside(path, name)) for name, m in others.items())
        return fit.evaluate(*rivals, **terms)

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
