"""What could hang runs in a process of its own, with a time limit."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.kernels import lapack

TWO_CORES = """
import os, warnings
if hasattr(os, "sched_setaffinity"):  # fewer threads than chains, on any machine
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax, jax.numpy as jnp, numpy as np
from jaxdapm import engine
warnings.simplefilter("ignore")
y = np.random.default_rng(0).normal(size=(600, 25))
"""

SAMPLE = """
model = engine.GibbsModel(
    lambda data: [engine.exact_block("x", lambda key, p: {"x": draw(key, p["x"], data["y"])})],
    {"x": 0.0},
    data={"y": y},
)
assert model.sample(draws=20, warmup=10, chains=4).posterior["x"].std() > 0
"""

DRAWS = {
    "the library's stack": """
def draw(key, x, y):
    space = engine.StateSpace(
        loadings=jnp.ones((25, 1)), noise_covariance=jnp.eye(25) + x**2, transition=[[0.9]],
        shock_covariance=[[1.0]], initial_mean=[0.0], initial_covariance=[[1.0]],
    )
    return engine.simulation_smoother(key, space, y)[0, 0]
""",
    "a user's stack": """
def draw(key, x, y):
    stack = jnp.eye(25) * (1 + x**2) + y[:, None] * y[..., None]
    solved = jnp.linalg.solve(jnp.linalg.cholesky(stack), y[..., None])
    return solved.mean() + jnp.linalg.eigvalsh(stack[:50]).min() / 9 + jax.random.normal(key) / 9
""",
}


@pytest.mark.parametrize("name", DRAWS)
def test_four_chains_over_a_large_stack_of_matrices_do_not_hang(name):
    script = TWO_CORES + DRAWS[name] + SAMPLE
    done = subprocess.run([sys.executable, "-c", script], timeout=120, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "function",
    [
        jnp.linalg.cholesky,
        jnp.linalg.inv,
        jnp.linalg.eigvalsh,
        lambda a: jnp.matmul(*jnp.linalg.qr(a[..., :20])),
        lambda a: jnp.linalg.svd(a, compute_uv=False),
    ],
)
def test_a_stack_in_pieces_has_the_values_of_each_matrix_alone(function, x64):
    lapack.prevent_deadlock()
    root = np.random.default_rng(0).normal(size=(5, 7, 24, 40))
    stack = root @ root.mT
    alone = [[function(matrix) for matrix in row] for row in stack]
    np.testing.assert_allclose(jax.jit(function)(stack), alone, rtol=1e-10, atol=1e-12)


def test_only_a_large_stack_becomes_a_loop():
    lapack.prevent_deadlock()

    def loops(count):
        return "while" in jax.jit(jnp.linalg.cholesky).lower(np.ones((count, 25, 25))).as_text()

    assert not loops(2)
    assert loops(600) == (jax.__version_info__ < (0, 12))
