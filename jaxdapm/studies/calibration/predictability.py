"""The predictive model: a fixed training sample, and then 36 dates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.predictability.maths import conjugate, exact, simulate, study
from jaxdapm.families.predictability.maths import prior as priors
from jaxdapm.families.predictability.maths.prior import Prior, Scale
from jaxdapm.families.predictability.maths.variants import VARIANTS, Draw, Variant
from jaxdapm.inference.sampler import Named
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound

TRAINING, DATES, PARTICLES_A_DRAW = 36, 36, 20


def _training_sample() -> tuple[np.ndarray, np.ndarray]:
    """Any sample gives a proper prior. This one has a persistent predictor and ρ near −0.7."""
    shocks = np.random.default_rng(0).normal(size=(2, TRAINING + 1))
    pushes = 0.7 * (shocks[1] - shocks[0])
    return 0.05 * shocks[0], 3 + np.convolve(pushes, 0.8 ** np.arange(len(pushes)))[: len(pushes)]


def _trained(training: tuple[Array, Array]) -> tuple[Scale, Prior]:
    scale = priors.scale_of(*training, TRAINING)
    return scale, priors.train(priors.standardise(*training, scale))


def _unknowns(draw: Draw) -> Named:
    return {name: value for name, value in draw._asdict().items() if value is not None}


def _simulate(key: PRNGKeyArray, training: tuple, variant: Variant) -> tuple[tuple, Named]:
    scale, prior = _trained(training)
    prior_key, data_key = jax.random.split(key)
    draw = jax.tree.map(lambda leaf: leaf[0], priors.draw(prior_key, variant, prior, 1))
    *later, states = simulate.simulate(data_key, draw, training[1][-1], scale, DATES)
    data = tuple(jnp.concatenate(pair) for pair in zip(training, later, strict=True))
    return data, _unknowns(jax.tree.map(lambda leaf: leaf[-1], states))


def _estimate(key: PRNGKeyArray, data: tuple, variant: Variant, draws: int) -> dict[str, Any]:
    if variant.states:
        design = study.Design(variant, TRAINING, PARTICLES_A_DRAW * draws, draws)
        last = jax.tree.map(lambda leaf: leaf[-1], study.learn(key, design, *data)[2])
    else:
        seen = priors.standardise(data[0], data[1], priors.scale_of(data[0], data[1], TRAINING))
        sums = jax.tree.map(lambda leaf: leaf[-1], exact.running_products(seen, TRAINING, 0))
        last = conjugate.draw(key, conjugate.posterior(variant, sums), draws)
    return ranked(_unknowns(last), chain=False)


def samplers(draws: int) -> Samplers:
    """The exact posterior, and the filter with every part on, at the last date."""
    training = {"training": _training_sample()}
    return {
        name: (
            bound(_simulate, training, variant=VARIANTS[name]),
            bound(_estimate, variant=VARIANTS[name], draws=draws),
        )
        for name in ("cv", "sv-dc")
    }
