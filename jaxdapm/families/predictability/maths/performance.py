"""What a series of weights earned. Returns are in decimals, and rates are simple."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


class Record(NamedTuple):
    """Each date's return after costs, the annual certainty equivalent, and two figures a date."""

    returns: Float[Array, " date"]
    certainty_equivalent: Float[Array, ""]
    sharpe: Float[Array, ""]
    turnover: Float[Array, ""]


@jax.jit
def realise(
    weights: Float[Array, " date"],
    log_excess: Float[Array, " date"],
    risk_free: Float[Array, " date"],
    risk_aversion: Any,
    cost: Any,
    per_year: Any,
) -> Record:
    """Hold `weights` through the same dates, paying `cost` for each unit of wealth traded.

    The first trade is from the bill; later ones are from where the last return left the weight.
    The certainty equivalent is (mean gross^(1 − γ))^(per_year / (1 − γ)) − 1, and −1 after ruin.
    """
    growth = 1 + weights * jnp.expm1(log_excess)
    drifted = jnp.where(growth > 0, weights * jnp.exp(log_excess) / growth, 0)
    trades = jnp.abs(weights - jnp.pad(drifted[:-1], (1, 0)))
    gross = (1 + risk_free) * growth * jnp.maximum(1 - cost * trades, 0)
    logs, power = jnp.log(jnp.where(gross > 0, gross, 1)), 1 - risk_aversion
    certain = jnp.where(
        jnp.abs(power) < 1e-8,
        logs.mean(),
        (jax.nn.logsumexp(power * logs) - jnp.log(len(logs))) / power,
    )
    excess = gross - (1 + risk_free)
    spread = excess.std(ddof=1)
    return Record(
        gross - 1,
        jnp.where(jnp.all(gross > 0), jnp.expm1(per_year * certain), -1),
        jnp.where(spread > 0, excess.mean() / spread, 0),
        trades.mean(),
    )
