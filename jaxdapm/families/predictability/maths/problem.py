"""The model's data and unknowns as arrays, and the parts that each variant is composed of.

Inside the package the model is written on the training sample's scale (see `priors.standardise`):

    r[t]  = α  + β  u[t] + b[t] w[t] + exp(hr[t] / 2) εr[t]
    Δx[t] = αx + βx u[t]             + exp(hx[t] / 2) εx[t]        corr(εr, εx) = ρ
    hr[t] = ar + φr hr[t−1] + σr ηr[t]
    hx[t] = ax + φx hx[t−1] + σx ηx[t] + ψ σr ηr[t]
    b[t]  = φb b[t−1] + σb ηb[t]

u and w are both the predictor of date t − 1: u is centred, and w is not.
"""

from typing import Any, NamedTuple

from jaxtyping import Array, Float


class Variant(NamedTuple):
    """Which parts are on. `window` is in years, for least squares; 0 means all dates so far."""

    predictable: bool = True
    volatility: bool = False
    drifting: bool = False
    correlated: bool = False
    least_squares: bool = False
    window: int = 0

    @property
    def states(self) -> tuple[str, ...]:
        """The fields of a `Draw` that are latent and move."""
        return ("h_r", "h_x") * self.volatility + ("drift",) * self.drifting


VARIANTS = {
    "cv": Variant(),
    "cv-dc": Variant(drifting=True),
    "sv": Variant(volatility=True),
    "sv-dc": Variant(volatility=True, drifting=True),
    "cv-cm": Variant(predictable=False),
    "sv-cm": Variant(predictable=False, volatility=True),
    "sv-corr": Variant(volatility=True, correlated=True),
    "cv-ols": Variant(least_squares=True),
    "cv-rolling": Variant(least_squares=True, window=10),
}


class Observations(NamedTuple):
    """u, w, r and Δx, of one date or of several along the first axis.

    Where `complete` is False, Δx was not observed. None means that it always was.
    """

    centred: Float[Array, "..."]
    loading: Float[Array, "..."]
    excess: Float[Array, "..."]
    change: Float[Array, "..."]
    complete: Any = None


class Draw(NamedTuple):
    """Parameters and states, each an array over particles. What a variant lacks is None.

    One array a quantity, rather than small matrices, is what XLA vectorises best.
    """

    alpha: Any = None
    beta: Any = None
    alpha_x: Any = None
    beta_x: Any = None
    rho: Any = None
    h_r: Any = None
    h_x: Any = None
    intercept_r: Any = None
    persistence_r: Any = None
    shock_r: Any = None
    intercept_x: Any = None
    persistence_x: Any = None
    shock_x: Any = None
    spillover: Any = None
    drift: Any = None
    drift_persistence: Any = None
    drift_shock: Any = None


def residuals(draw: Draw, data: Observations) -> tuple[Array, Array]:
    """The errors of the two equations."""
    error = data.excess - draw.alpha - draw.beta * data.centred
    if draw.drift is not None:
        error = error - draw.drift * data.loading
    return error, data.change - draw.alpha_x - draw.beta_x * data.centred
