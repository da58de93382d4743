"""Small matrices, one for each asset on the leading axis."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float


def inverse(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """Of a positive definite matrix, else NaN. Cholesky's accuracy does not depend on units."""
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    return cho_solve((jnp.linalg.cholesky(matrix), True), identity)


@jax.custom_jvp
def inverses(matrices: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """`inverse`, with a derivative of two products where Cholesky's takes four solves an asset."""
    return inverse(matrices)


@inverses.defjvp
def _inverses_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = inverses(*primals)
    return found, -found @ tangents[0] @ found


def times(
    matrix: Float[Array, "#asset m n"], vector: Float[Array, "#asset n"]
) -> Float[Array, "asset m"]:
    """Each asset's matrix times its vector."""
    if len(matrix) == 1:  # one product for all assets is several times faster
        return vector @ matrix[0].T
    return jnp.sum(matrix * vector[:, None], axis=2)


def bordered(
    block: Float[Array, "asset n n"], edge: Float[Array, "asset n"], corner: Float[Array, " asset"]
) -> Float[Array, "asset n+1 n+1"]:
    """The symmetric matrices [[block, edge], [edge′, corner]]."""
    return jnp.block([[block, edge[:, :, None]], [edge[:, None], corner[:, None, None]]])


def vech(matrix: Float[Array, "*batch n n"]) -> Float[Array, "*batch pair"]:
    """The lower triangle, row by row."""
    return matrix[..., *np.tril_indices(matrix.shape[-1])]


def unvech(vector: Float[Array, " pair"], size: int) -> Float[Array, "n n"]:
    """The symmetric matrix with this lower triangle."""
    places = np.zeros((size, size), int)
    places[np.tril_indices(size)] = np.arange(len(vector))
    return vector[np.maximum(places, places.T)]
