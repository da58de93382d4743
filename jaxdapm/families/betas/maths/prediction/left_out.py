"""The density of each return given those of all other dates, with the paths integrated out.

If the fitted value has smoothed mean m and variance V, and the noise has variance r, then leaving
the date out scales both the error y − m and r by r / (r − V).
"""

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array, Float

from jaxdapm.families.betas.maths.problem import Problem, observations
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.kernels.autoregression import Parameters
from jaxdapm.kernels.marginals import marginals


@compiled
def log_densities(
    problem: Problem, parameters: Parameters, log_noise: Float[Array, "draw date asset"]
) -> Float[Array, "draw date"]:
    """Summed over the assets observed."""
    x = problem.loadings

    def one(draw: tuple[Parameters, Array]) -> Array:
        dynamics, noise = problem.coefficients.dynamics(draw[0]), jnp.exp(draw[1])
        _, law = marginals(dynamics, observations(problem, draw[1]), jnp.eye(x.shape[1]))
        error = problem.returns - jnp.einsum("tca,tc->ta", law.mean, x)
        gain = noise / (noise - jnp.einsum("tcda,tc,td->ta", law.covariance, x, x))
        logs = stats.norm.logpdf(gain * error, 0, jnp.sqrt(gain * noise))
        return jnp.sum(logs, axis=1, where=problem.observed)

    return jax.lax.map(one, (parameters, log_noise))
