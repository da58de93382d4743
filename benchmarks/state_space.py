"""The Kalman likelihood with its gradient over a batch of series, beside dynamax's.

Each of 100 series has 606 dates, four states and one observation a date, with loadings that vary by
date. Both sides get full transition and shock matrices, differentiate in those and in the intercept
and the noise variance, and are batched by `jax.vmap`.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.harness import Row
from jaxdapm.inference.runtime.process import prepare

DATES, STATES, SERIES = 606, 4, 100


def problem() -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Each series' parameters and observations, and the loadings that they share."""
    rng = np.random.default_rng(0)
    roots = 0.1 * np.eye(STATES) + 0.02 * rng.normal(size=(SERIES, STATES, STATES))
    parameters = {
        "transition": 0.9 * np.eye(STATES) + 0.02 * rng.normal(size=(SERIES, STATES, STATES)),
        "shocks": roots @ roots.mT,
        "intercept": 0.05 * rng.normal(size=(SERIES, STATES)),
        "noise": rng.uniform(0.5, 2, (SERIES, 1)),
    }
    return parameters, rng.normal(size=(SERIES, DATES, 1)), rng.normal(size=(DATES, 1, STATES))


def ours(parameters: dict[str, Any], observations: Any, loadings: Any, **options: bool) -> Any:
    from jaxdapm import engine

    model = engine.StateSpace(
        transition=parameters["transition"],
        shock_covariance=parameters["shocks"],
        state_intercept=parameters["intercept"],
        loadings=loadings,
        noise_variance=parameters["noise"],
        initial_mean=np.zeros(STATES),
        initial_covariance=np.eye(STATES),
    )
    return engine.kalman_log_likelihood(model, observations, **options)


def theirs(parameters: dict[str, Any], observations: Any, loadings: Any) -> Any:
    import jax.numpy as jnp
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    model = make_lgssm_params(
        initial_mean=jnp.zeros(STATES),
        initial_cov=jnp.eye(STATES),
        dynamics_weights=parameters["transition"],
        dynamics_cov=parameters["shocks"],
        dynamics_bias=parameters["intercept"],
        emissions_weights=loadings,
        emissions_cov=parameters["noise"][None],
    )
    return lgssm_filter(model, observations).marginal_loglik


def run() -> Iterator[Row]:
    prepare()
    import jax

    try:
        import dynamax  # noqa: F401
    except ImportError as error:
        raise harness.Skip("dynamax is not installed; it is in the `bench` extra") from error

    def measure(function: Callable, batched: bool) -> tuple[float, Any]:
        parameters, observations, loadings = jax.device_put(problem())
        function = jax.value_and_grad(function)
        if batched:
            function = jax.vmap(function, (0, 0, None))
        else:
            parameters, observations = jax.tree.map(lambda a: a[0], (parameters, observations))
        compiled = jax.jit(function)
        arguments = parameters, observations, loadings
        value, gradient = compiled(*arguments)
        gradient["shocks"] = (gradient["shocks"] + gradient["shocks"].mT) / 2
        return 1000 * harness.seconds(lambda: compiled(*arguments), 15), (value, gradient)

    for batched, what, target in ((True, "100 series", "≥ 10×"), (False, "one series", "")):
        with jax.enable_x64(True):
            (time, answer), (peer, expected) = (measure(f, batched) for f in (ours, theirs))
        # dynamax adds 1e-9 to the variances that it inverts, which bounds the agreement.
        for found, wanted in zip(*map(jax.tree.leaves, (answer, expected)), strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-4)
        yield Row(f"Kalman likelihood and gradient, {what}", "ms", time, peer, "dynamax", target)


if __name__ == "__main__":
    harness.main(run)
