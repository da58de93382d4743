"""The prior of the latent states, as users state it."""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from jaxdapm.errors import InputError, require_between, require_choice, suggest
from jaxdapm.families.predictability.maths import priors
from jaxdapm.families.predictability.maths.priors import Beliefs, Law
from jaxdapm.families.predictability.maths.problem import Variant

_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}
_LIMITS = {"persistence": (-1, 1), "shock_df": (2, 1e9), "shock": (1e-6, 10), "sd": (1e-6, 10)}


@dataclass(frozen=True, kw_only=True)
class PredictivePrior:
    """The prior of the log variances h and the drift b. The training sample gives the rest.

        h[t] = a + φ h[t−1] + σ η[t]            b[t] = φb b[t−1] + σb ηb[t]

    Values are for one date. Those left out take the monthly defaults, given here in brackets,
    converted to the data's frequency so that half-lives and long-run spreads stay the same.

    Args:
        volatility_persistence, volatility_persistence_sd: φ is normal, cut to (−1, 1) (0.95, 0.05).
        volatility_shock, volatility_shock_df: σ² is inverse gamma, as if so many shocks of this
            size had been seen (0.2, 10).
        volatility_first_sd: of h at the end of training, around that sample's log variance (0.5).
        volatility_intercept_sd: a is normal around 0 (0.05).
        drift_persistence, drift_persistence_sd: the same for φb (0.95, 0.05).
        drift_shock, drift_shock_df: the same for σb (0.05, 10). b is in units of the training
            sample's sd(r) over the root mean square of the predictor.
        drift_first_sd: of b at the end of training (0.15).
        correlation_sd: of atanh ρ around the training sample's, under stochastic volatility (0.5).
        spillover_sd: of the loading of hx's shock on hr's, in "sv-corr" (1).
        ties: under stochastic volatility, a predictor's frequent repeats of a value or a change are
            blurred by this share of its usual change (0.1). With 0, they can break the filter.
        frequency: whose defaults to take, if not the data's.
    """

    volatility_persistence: float | None = None
    volatility_persistence_sd: float | None = None
    volatility_shock: float | None = None
    volatility_shock_df: float | None = None
    volatility_first_sd: float | None = None
    volatility_intercept_sd: float | None = None
    drift_persistence: float | None = None
    drift_persistence_sd: float | None = None
    drift_shock: float | None = None
    drift_shock_df: float | None = None
    drift_first_sd: float | None = None
    correlation_sd: float | None = None
    spillover_sd: float | None = None
    ties: float | None = None
    frequency: Literal["daily", "weekly", "monthly", "quarterly", "annual"] | None = None

    def __post_init__(self) -> None:
        for name, value in given(self).items():
            if name == "frequency":
                require_choice(name, value, _PER_YEAR)
                continue
            if (name, value) != ("ties", 0):
                limits = next((_LIMITS[end] for end in _LIMITS if name.endswith(end)), (0, 1))
                require_between(name, value, *limits)
            object.__setattr__(self, name, float(value))


def given(prior: PredictivePrior) -> dict[str, Any]:
    """The settings that were not left out."""
    return {name: value for name, value in vars(prior).items() if value is not None}


FIRST_RELEASES = PredictivePrior(frequency="monthly", ties=0)
"""The prior of stored fits that record none."""


def named_prior(settings: dict[str, Any]) -> PredictivePrior:
    """From the table `prior` of a run file, or from the command line, where all is text."""
    known = [field.name for field in dataclasses.fields(PredictivePrior)]
    settings = {name.replace("-", "_"): value for name, value in settings.items()}
    for name in settings.keys() - known:
        raise InputError(f"The prior has no setting {name!r}. {suggest(name, known)}")
    for name, value in settings.items():
        if isinstance(value, str):
            with suppress(ValueError):
                settings[name] = float(value)
    return PredictivePrior(**settings)


def idle(prior: PredictivePrior, variant: Variant) -> list[str]:
    """The given settings that the variant has no use for."""
    parts = {"drift": "drifting", "spillover": "correlated"}
    return [
        name
        for name in given(prior)
        if name not in ("frequency", "ties")
        and not getattr(variant, parts.get(name.split("_")[0], "volatility"))
    ]


def beliefs(prior: PredictivePrior, per_year: int) -> Beliefs:
    """Every value, for data with `per_year` dates a year."""
    usual, own = priors.beliefs_for(_PER_YEAR.get(prior.frequency or "", per_year)), given(prior)

    def law(state: str) -> Law:
        values = getattr(usual, state)._asdict()
        return Law(*(own.get(f"{state}_{name}", value) for name, value in values.items()))

    return Beliefs(
        law("volatility"),
        law("drift"),
        own.get("volatility_intercept_sd", usual.intercept_sd),
        own.get("spillover_sd", usual.spillover_sd),
        own.get("correlation_sd", usual.angle_sd),
        own.get("ties", usual.ties),
    )
