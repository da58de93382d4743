"""The prior as users state it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdapm.errors import InputError, require_between, require_count
from jaxdapm.families.sur.maths.elicit import Given
from jaxdapm.families.sur.maths.problem import Dense, Shared
from jaxdapm.inference.runtime.resources import require_memory

PARTS = ("coef_mean", "coef_cov", "wishart_df", "wishart_scale")


@dataclass(frozen=True, kw_only=True, eq=False)
class SURPrior:
    """γ ~ N(γ₀, G₀) and, independently, Ω⁻¹ ~ Wishart(ρ₀, R₀), whose mean is ρ₀ R₀.

    An asset's P coefficients are its alpha, if there are intercepts, and then its betas; γ stacks
    them asset after asset. Arrays are read by position. What is left out comes from the data: from
    the training dates if there are any, and otherwise from a weak prior in the data's units.

    Args:
        coef_mean: γ₀, as a number, P values for every asset, a D × P matrix, or all D·P values.
        coef_cov: G₀, as a number c for c·I, or as the variances or covariance matrix of either P
            coefficients, shared by independent assets, or of all D·P.
        wishart_df: ρ₀, above D − 1.
        wishart_scale: R₀, as a number c for c·I, a diagonal, or a D × D matrix.
        training: how many of the first dates train the prior. They leave the likelihood.
    """

    coef_mean: Any = None
    coef_cov: Any = None
    wishart_df: float | None = None
    wishart_scale: Any = None
    training: int = 0

    def __post_init__(self) -> None:
        require_count("training", self.training, 0)
        object.__setattr__(self, "training", int(self.training))
        if self.wishart_df is not None:
            require_between("wishart_df", self.wishart_df)
        for name in ("coef_mean", "coef_cov", "wishart_scale"):
            if (value := getattr(self, name)) is not None:
                array = _numbers(name, value)
                if name != "coef_mean":
                    _require_positive_definite(name, array)
                object.__setattr__(self, name, array if array.ndim else float(array))

    def _chosen(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARTS if getattr(self, name) is not None}

    def _given(self, assets: int, size: int) -> Given:
        """As arrays, for `assets` assets with `size` coefficients each."""
        parts: dict[str, Any] = {}
        if self.coef_mean is not None:
            mean = np.asarray(self.coef_mean)
            _require_shape("coef_mean", mean, [(size,), (assets, size), (assets * size,)])
            mean = mean.reshape(-1, size) if mean.ndim else mean
            parts["mean"] = np.broadcast_to(mean, (assets, size)).T.copy()
        if self.coef_cov is not None:
            parts["spread"] = _spread(np.asarray(self.coef_cov), assets, size)
        if self.wishart_df is not None:
            if self.wishart_df <= assets - 1:
                raise InputError(
                    f"wishart_df is {self.wishart_df:g}: too few degrees of freedom for {assets} "
                    f"assets. A proper prior needs more than {assets - 1}; try {assets + 2}."
                )
            parts["df"] = np.array(float(self.wishart_df))
        if self.wishart_scale is not None:
            inverse = np.linalg.inv(_matrix("wishart_scale", self.wishart_scale, assets))
            parts["inverse_scale"] = (inverse + inverse.T) / 2
        return Given(**parts)


def _spread(given: np.ndarray, assets: int, size: int) -> Shared | Dense:
    """G₀, which is built whole only if the assets do not share it."""
    if given.shape == (assets * size,) and np.array_equal(given, np.tile(given[:size], assets)):
        given = given[:size]
    if given.ndim and len(given) == assets * size > size:
        remedy = "Give coef_cov for the coefficients of one asset, to be shared by all."
        require_memory(100 * (assets * size) ** 2, remedy)
    whole = _matrix("coef_cov", given, size, assets * size)
    own, identity = whole[:size, :size], np.eye(assets)
    shared = len(whole) == size or np.array_equal(whole, np.kron(identity, own))
    arrays: tuple = (identity, own) if shared else (whole,)
    return (Shared if shared else Dense)(*arrays)


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 2 or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite number, or a vector or matrix of them.")
    return array


def _require_positive_definite(name: str, array: np.ndarray) -> None:
    if array.ndim == 2 and array.shape[0] != array.shape[1]:
        raise InputError(f"{name} must be a square matrix, but its shape is {array.shape}.")
    diagonal = np.diag(array) if array.ndim == 2 else array
    if diagonal.min() <= 0:
        raise InputError(
            f"{name} is not positive definite: it has {diagonal.min():g} on its diagonal. Make "
            "every value there positive."
        )
    if array.ndim < 2:
        return
    correlation = array / np.sqrt(np.outer(diagonal, diagonal))
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise InputError(f"{name} is not symmetric. Give a symmetric, positive definite matrix.")
    if (least := np.linalg.eigvalsh(correlation)[0]) < 1e-13:
        raise InputError(
            f"{name} is not positive definite: scaled to a unit diagonal, its least eigenvalue is "
            f"{least:.3g}. Shrink the values off the diagonal."
        )


def _require_shape(name: str, array: np.ndarray, shapes: list[tuple[int, ...]]) -> None:
    if array.ndim and array.shape not in shapes:
        allowed = " or ".join(map(str, dict.fromkeys(shapes)))
        raise InputError(
            f"{name} has the shape {array.shape}, but these assets, factors and intercepts need a "
            f"number or the shape {allowed}."
        )


def _matrix(name: str, value: Any, *sizes: int) -> np.ndarray:
    array = np.asarray(value)
    _require_shape(name, array, [(size,) * rank for size in sizes for rank in (1, 2)])
    if array.ndim == 2:
        return (array + array.T) / 2
    return np.diag(array) if array.ndim else array * np.eye(sizes[0])
