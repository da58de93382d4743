"""What studies run: pure functions of a key and arrays, and the checked inputs for them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.predictability.inputs import specification, terms
from jaxdapm.families.predictability.maths import conjugate, exact, priors, simulate, study
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.families.predictability.maths.problem import VARIANTS, Draw
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import Named

BOUNDS = (-2.0, 3.0)
_PARTICLES_A_DRAW = 20


def _unknowns(draw: Draw) -> Named:
    return {name: value for name, value in draw._asdict().items() if value is not None}


def simulate_from_prior(
    key: PRNGKeyArray, training: tuple[Array, Array], variant: str, dates: int
) -> tuple[tuple, Named]:
    """The `training` returns and predictor with `dates` more, and the unknowns at the last."""
    scale = priors.scale_of(*training, len(training[0]) - 1)
    prior = priors.train(priors.standardise(*training, scale))
    prior_key, data_key = jax.random.split(key)
    draw = jax.tree.map(lambda leaf: leaf[0], priors.draw(prior_key, VARIANTS[variant], prior, 1))
    *later, states = simulate.simulate(data_key, draw, training[1][-1], scale, dates)
    data = tuple(jnp.concatenate(pair) for pair in zip(training, later, strict=True))
    return data, _unknowns(jax.tree.map(lambda leaf: leaf[-1], states))


def last_posterior(
    key: PRNGKeyArray, data: tuple[Array, Array], variant: str, training: int, draws: int
) -> Named:
    """Draws of the same unknowns."""
    parts = VARIANTS[variant]
    if parts.states:
        design = study.Design(parts, training, _PARTICLES_A_DRAW * draws, draws)
        return _unknowns(jax.tree.map(lambda leaf: leaf[-1], study.learn(key, design, *data)[2]))
    seen = priors.standardise(*data, priors.scale_of(*data, training))
    sums = jax.tree.map(lambda leaf: leaf[-1], exact.running_products(seen, training, 0))
    return _unknowns(conjugate.draw(key, conjugate.posterior(parts, *sums), draws))


def earnings_inputs(
    series: tuple[Any, Any, Any],
    units: str,
    variant: str,
    variants: Sequence[str],
    aversions: Sequence[float],
    horizons: Sequence[int],
    **sizes: int,
) -> tuple[tuple[np.ndarray, np.ndarray], dict[str, Any], tuple[study.Design, ...]]:
    """The data, arrays and `group` of `earnings`, from the returns, the predictor and the bill."""
    spec, _ = specification.checked(*series[:2], variant, units, sizes["training"])
    for aversion in aversions:
        bill = terms.checked(spec, aversion, list(horizons), series[2], BOUNDS, 0.0).bill
    dates, draws = len(spec.returns), sizes["draws"]
    require_memory(
        3000 * sizes["particles"] + draws * (200 * dates + 1500 * max(horizons)),
        "Use fewer particles or draws.",
    )
    alike = [each for each in variants if VARIANTS[each].states == spec.variant.states]
    arrays = {
        "member": np.int32(alike.index(variant)),
        "bill": np.pad(bill, (len(spec.returns) - len(bill), 0)),
        "risk_aversion": np.array(aversions, float),
    }
    group = tuple(study.Design(VARIANTS[each], per_year=spec.per_year, **sizes) for each in alike)
    return (spec.unit * spec.returns.to_numpy(), spec.predictor.to_numpy()), arrays, group


def earnings(
    key: PRNGKeyArray,
    data: tuple[Array, Array],
    bill: Array,
    risk_aversion: Array,
    member: Array,
    group: tuple[study.Design, ...],
    horizons: tuple[int, ...],
) -> dict[str, Array]:
    """What the investors earn with one `member` of a `group` of models that have the same states.

    Their portfolio problems are one program, which is most of what there is to compile.
    """
    design, learners = group[0], [partial(study.learn, key, each) for each in group]
    scale, scores, draws = jax.lax.switch(member, learners, *data)

    def earn(aversion: Array) -> Array:
        investor = Investor(aversion, *BOUNDS)
        earned = [study.invest(design, scale, draws, *data, bill, investor, h) for h in horizons]
        # A weight that is not finite would otherwise pass for ruin.
        sound = jnp.array([jnp.isfinite(weights).all() for weights, _ in earned])
        pairs = jnp.array([[100 * each.certainty_equivalent, each.sharpe] for _, each in earned])
        return jnp.where(sound[None], pairs.T, jnp.nan)

    # The investors share their simulated futures, which vmap computes once.
    found = dict(
        zip(
            ("certainty_equivalent", "sharpe"),
            jax.vmap(earn, out_axes=1)(risk_aversion),
            strict=True,
        )
    )
    return found if scores.ess is None else found | {"least_ess": scores.ess.min()}
