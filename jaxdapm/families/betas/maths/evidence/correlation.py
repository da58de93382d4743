"""The correlation of many assets' errors, at a cost linear in their number.

Errors are over (date, asset), with zero where one is missing. No N × N matrix is formed when there
are more assets than dates: the T × T products have the same eigenvalues.
"""

import numpy as np
from jaxtyping import Float

Errors = Float[np.ndarray, "date asset"]


def _smaller_products(z: Errors) -> np.ndarray:
    return z.T @ z if z.shape[1] <= len(z) else z @ z.T


def unit_columns(z: Errors) -> Errors:
    """Scaled so that z′z is the correlation matrix, which is then that of the assets' sums."""
    return z / np.linalg.norm(z, axis=0)


def root(z: Errors) -> Float[np.ndarray, "rank asset"]:
    """A short matrix A with A′A equal to the correlation matrix."""
    unit = unit_columns(z)
    return np.asarray(np.linalg.qr(unit, mode="r")) if z.shape[1] < len(z) else unit


def whiten(z: Errors) -> Errors:
    """z R^(−1/2), where R is the correlation shrunk toward none by N / (N + T).

    The symmetric root keeps each column closest to its own asset, and so to its own dates. R is the
    same whatever the sign of each date's errors, so estimating it cannot fake a mean.
    """
    dates, assets = z.shape
    unit, share = unit_columns(z), assets / (assets + dates)
    values, vectors = np.linalg.eigh(_smaller_products(unit))
    inverse_root = vectors / np.sqrt((1 - share) * values + share) @ vectors.T
    white = unit @ inverse_root if assets <= dates else inverse_root @ unit
    return unit_columns(white) * np.linalg.norm(z, axis=0)


def independence(z: Errors) -> float:
    """How many independent series each column is worth: one, if no correlation is left.

    It is the variance that Σᵢ (Σₜ z)² would have for independent columns, over the variance that it
    has when the dates' signs are flipped at random.
    """
    squares = z**2
    apart = np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)
    together = np.sum(_smaller_products(z) ** 2) - np.sum(squares.sum(axis=1) ** 2)
    return float(apart / max(together, apart / len(z)))
