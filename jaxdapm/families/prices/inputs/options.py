"""The options of a closed-form fit, checked against the data."""

from typing import Any

from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.prices.inputs.first_pass import FirstPass
from jaxdapm.families.prices.maths.estimators import ANALYTIC, WEIGHTS, require_supported
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import require_seed

SANDWICH = "misspecification"
"""The name of the errors that hold under a false model."""

MANY_ASSETS = 100
"""From so many on, the noise in the betas averages out enough to be measured and removed."""

_CORRECTABLE = ("ols", "fgls", "4ols", "4fgls")
_MOST_NOISE = 0.9
"""Beyond this share of noise, the correction would divide by little but its own error."""


def settle(
    first_pass: FirstPass,
    method: str,
    covariance: str,
    lags: int,
    debias: bool | None,
    resamples: int,
    seed: int,
) -> dict[str, Any]:
    """The settings of the fit, or a refusal."""
    specification = first_pass.specification
    require_choice("covariance", covariance, (SANDWICH, *ANALYTIC, "bootstrap"))
    require_supported(
        method, covariance, specification.kernel == "exponential", specification.balanced
    )
    require_count("resamples", resamples, 20)
    require_seed(seed)
    require_lags(lags, len(specification.dates))
    if lags and covariance != SANDWICH:
        raise InputError(f'covariance="{covariance}" takes no lags. Use the default errors.')
    if method not in ("ols", "4ols", "gls"):
        first_pass.require_residuals(f'method="{method}"')
    if WEIGHTS[method] == "gls":
        first_pass.require_full_covariance(method)
        covariance = "shanken" if covariance == "multistage" else covariance
    settings: dict[str, Any] = {"method": method, "covariance": covariance, "lags": int(lags)}
    settings["debias"] = _debias(first_pass, method, covariance, debias)
    if covariance == "bootstrap":
        settings |= {"resamples": int(resamples), "seed": int(seed)}
        size = len(first_pass.betas) * (2 * specification.states.shape[1] + 2)
        require_memory(24 * resamples * size, "Lower resamples.")
    return settings


def require_lags(lags: int, dates: int) -> None:
    """Refuse so many lags that the influences, which sum to zero, would cancel."""
    require_count("lags", lags, 0)
    if lags > dates // 3:
        raise InputError(
            f"lags={lags} is too many for {dates} dates: the errors would shrink toward zero. Use "
            f"at most {dates // 3}."
        )


def _debias(first_pass: FirstPass, method: str, covariance: str, asked: bool | None) -> bool:
    require_choice("debias", asked, (None, True, False))
    possible = method in _CORRECTABLE and covariance == SANDWICH
    dates, assets = first_pass.residuals.shape
    if not (possible and assets >= max(MANY_ASSETS, dates + 1) if asked is None else asked):
        return False
    if not possible:
        raise InputError(
            'debias=True needs the default errors, and method="fgls", "ols", "4fgls" or "4ols".'
        )
    share = first_pass.noise_share(WEIGHTS[method] == "fgls")
    if asked and share > _MOST_NOISE:
        raise InputError(
            f"Noise is {share:.0%} of the spread of some betas, which leaves too little to correct "
            "the prices by. Leave out the weak factor, or use a longer sample."
        )
    return share <= _MOST_NOISE
