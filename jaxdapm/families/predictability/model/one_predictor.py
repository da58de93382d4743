"""The predictive model as users meet it."""

from collections.abc import Sequence
from typing import Any, Literal

import jax
import pandas as pd

from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.predictability.analyses import estimation
from jaxdapm.families.predictability.fit.one_predictor import PredictiveFit
from jaxdapm.families.predictability.inputs import new_dates, specification, terms
from jaxdapm.families.predictability.inputs.priors import PredictivePrior
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths import simulate
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime import process
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import require_seed
from jaxdapm.notes import keeps_warnings, muted
from jaxdapm.results.provenance import recorded

FEWEST_PARTICLES = 100

_simulate_null = jax.jit(simulate.simulate_null, static_argnums=3)


class PredictiveModel:
    """Returns that a persistent predictor may forecast, learned one date at a time.

        r[t] = α  + (β + b[t]) x[t−1] + exp(hr[t] / 2) εr[t]
        x[t] = αx + βx x[t−1]         + exp(hx[t] / 2) εx[t]        corr(εr, εx) = ρ

    Args:
        returns: log excess returns.
        predictor: as of the same dates. The model lags it. It may have missing dates.
        variant: "cv" holds hr and hx constant, and "sv" makes them AR(1) processes. "cv-dc" and
            "sv-dc" add the AR(1) drift b. "cv-cm" and "sv-cm" set β to 0. "sv-corr" correlates the
            shocks to hr and hx. "cv-ols" and "cv-rolling" take least squares for the truth, on all
            dates so far or on the last ten years.
        units: of the returns.
        training: how many dates, after the first, only set the prior of the coefficients.
        prior: of the log variances and the drift. By default one for the data's frequency.
    """

    @recorded
    @keeps_warnings
    def __init__(
        self,
        returns: Any,
        predictor: Any,
        *,
        variant: str = "sv",
        units: Literal["percent", "decimal"],
        training: int = 36,
        prior: PredictivePrior | None = None,
    ) -> None:
        process.prepare()
        self._spec, self._notes = specification.checked(
            returns, predictor, variant, units, training, prior
        )

    @recorded
    @keeps_warnings
    @placed(lambda self, method="auto", **_: bool(self._spec.variant.states) or method != "auto")
    def learn(
        self,
        *,
        particles: int = 10_000,
        replicates: int = 8,
        seed: int = 0,
        refresh: bool = True,
        method: Literal["auto", "particles"] = "auto",
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        precision: Literal["double", "single"] = "double",
        device: Any = None,
    ) -> PredictiveFit:
        """The posterior at each date, from the data up to that date.

        Args:
            particles: in each replicate.
            replicates: independent filters. Results pool them, and their spread gives the errors.
            refresh: whether to renew the particles' paths by MCMC. Without it the filter is several
                times faster, but its parameters and evidence are unreliable over a long sample.
            method: "auto" is exact for the variants with no latent state; "particles" checks that.
            checkpoint: a file for the filters' progress. The same call resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
            precision: in which the particles' states move. Sums and parameters are in double.
            device: "cpu", "gpu" or a name such as "gpu:1". By default any GPU, for particles.
        """
        options = checked_options(
            self._spec, particles, replicates, seed, refresh, method, precision
        )
        learned = PredictiveFit._learned(self._spec, options, self._notes, progress, {}, checkpoint)
        return learned._checked()

    @in_float64
    def simulate_null(self, *, volatility: bool = False, seed: int = 0) -> pd.DataFrame:
        """Columns `returns` and `predictor` that resemble the data, but with no predictability.

        Means, variances, the errors' correlation and the predictor's persistence are the data's.
        With `volatility`, both log variances have persistence 0.98, and match the errors' kurtosis
        and the correlation of their squares.
        """
        require_seed(seed)
        data = self._spec.returns, self._spec.predictor.ffill()
        returns, predictor = jax.device_get(
            _simulate_null(
                jax.random.key(seed), *(each.to_numpy() for each in data), bool(volatility)
            )
        )
        return pd.DataFrame({"returns": returns, "predictor": predictor}, data[0].index)


def checked_options(
    spec: Specification,
    particles: int,
    replicates: int,
    seed: int,
    refresh: bool,
    method: str,
    precision: str,
) -> estimation.Options:
    """The arguments of `learn`."""
    require_count("particles", particles, FEWEST_PARTICLES)
    require_count("replicates", replicates)
    require_seed(seed)
    require_choice("refresh", refresh, (True, False))
    require_choice("method", method, ("auto", "particles"))
    require_choice("precision", precision, ("double", "single"))
    if method == "particles" and spec.variant.least_squares:
        raise InputError(f'{spec.name} has no posterior to filter. Use method="auto".')
    chosen = "particles" if spec.variant.states or method == "particles" else "exact"
    return estimation.Options(
        chosen, int(particles), int(replicates), int(seed), bool(refresh), precision
    )


def _model_of(spec: Specification, variant: str) -> PredictiveModel:
    with muted():  # the data have been warned of, and the prior may be meant for another variant
        return PredictiveModel(
            spec.returns,
            spec.predictor,
            variant=variant,
            units=spec.units,  # type: ignore[arg-type]
            training=spec.training,
            prior=spec.stated,
        )


def extended_model(fit: PredictiveFit, returns: Any, predictor: Any) -> PredictiveModel:
    """The model of the sample that `fit.update(returns, predictor)` would have."""
    spec = new_dates.extended(fit._history.spec, returns, predictor)
    return _model_of(spec, spec.name)


def rival_models(model: PredictiveModel, variants: Sequence[str]) -> dict[str, PredictiveModel]:
    """Those of the `variants` that differ from the model's, on its data and with its prior."""
    return {name: _model_of(model._spec, name) for name in variants if name != model._spec.name}


def check_terms(model: PredictiveModel, sign: int | None, **options: Any) -> None:
    """Refuse, before the long work, the options that `evaluate` would refuse after it."""
    terms.require_sign(sign)
    terms.checked(model._spec, **options)
