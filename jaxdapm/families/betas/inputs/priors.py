"""The priors that a user chooses between, and how each takes its scales from the data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdapm.data.frames.convert import describe
from jaxdapm.errors import InputError, require_between, require_choice, require_count, suggest
from jaxdapm.notes import warn

ByRole = float | Sequence[float]
"""One number for all states, or three: for alpha, for the betas, and for the log variance."""

Hyperparameters = dict[str, np.ndarray]
"""Arrays over (state, asset), in the units of the data."""

_SPARE_DATES = 2
"""An asset needs so many more returns than it has coefficients."""


class LeastSquares(NamedTuple):
    """Each asset's regression, over (state, asset). The last state is the log variance."""

    estimate: np.ndarray
    variance: np.ndarray
    residual_sd: np.ndarray


def long_enough(returns: pd.DataFrame, factors: int, training: int) -> pd.DataFrame:
    """The assets with returns enough to fit. If there is none, `least_squares` says why."""
    spans = [returns.iloc[:training], returns.iloc[training:]] if training else [returns]
    fewest = factors + 1 + _SPARE_DATES
    short = np.any([span.count() < fewest for span in spans], axis=0)
    if short.all() or not short.any():
        return returns
    names = [repr(name) for name in returns.columns[short]]
    more = f" and {len(names) - 10:,} more" if len(names) > 10 else ""
    where = " in the training dates or after them" if training else ""
    warn(f"Left out, with fewer than {fewest} returns{where}: {', '.join(names[:10])}{more}.")
    return returns.loc[:, ~short]


def least_squares(returns: pd.DataFrame, factors: pd.DataFrame, when: str = "") -> LeastSquares:
    """Fit each asset on the dates that it has, refusing those that leave no errors to model."""
    design = np.column_stack([np.ones(len(factors)), factors.to_numpy()])
    unit = np.abs(design).max(axis=0).clip(np.finfo(float).tiny)
    fewest, columns = design.shape[1] + _SPARE_DATES, []
    for name, y in zip(returns.columns, returns.to_numpy().T, strict=True):
        x, y = design[~np.isnan(y)] / unit, y[~np.isnan(y)]
        asset = f"{name!r} in {describe(returns, 'returns')}"
        if len(y) < fewest:
            raise InputError(
                f"Too few dates: {asset} has {len(y)} values{when}, and {factors.shape[1]} factors "
                f"need at least {fewest}. Leave the asset out, or use a longer sample."
            )
        inverse = np.linalg.pinv(x)
        dof = len(y) - x.shape[1]
        variance = np.sum((y - x @ (inverse @ y)) ** 2) / dof
        if variance <= 1e-14 * np.mean(y**2):
            raise InputError(
                f"{asset} is constant or an exact combination of the factors{when}, so it has no "
                "risk of its own to model. Leave it out."
            )
        errors = variance * np.sum(inverse**2, axis=1) / unit**2
        columns.append(([*inverse @ y / unit, np.log(variance)], [*errors, 2 / dof]))
    estimate, variances = np.transpose(columns, (1, 2, 0))
    return LeastSquares(estimate, variances, np.exp(estimate[-1] / 2))


def _by_state(value: ByRole, like: np.ndarray) -> np.ndarray:
    column = np.repeat(np.broadcast_to(value, 3), [1, len(like) - 2, 1])
    return np.broadcast_to(column[:, None], like.shape).astype(float)


def _check(prior: Any, name: str, low: float = 0.0, high: float = np.inf) -> None:
    """Hold a field to its range, and store it as plain floats."""
    value = getattr(prior, name)
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * 3
    if len(values) != 3:
        raise InputError(
            f"The prior's {name} takes one number, or three (alpha, betas, log variance), "
            f"not {len(values)}."
        )
    for each in values:
        require_between(f"The prior's {name}", each, low, high)
    object.__setattr__(prior, name, tuple(map(float, values)))


@dataclass(frozen=True, kw_only=True)
class ShrinkagePrior:
    """The default prior. It has no units, and lets each state be constant if the data say so.

    Each argument is one number, or three: for alpha, for the betas, and for the log variance.
    Below, s is the asset's least-squares residual deviation.

    Args:
        level: the deviation of the normal prior on a state's mean m. For alpha it counts in units
            of s, and for a beta in the asset's deviation over the factor's; both center on zero.
            The log variance centers on log s².
        variation: the scale of the half-normal prior on a state's deviation over time. For alpha it
            counts in units of s, and for a beta in s over the factor's deviation.
        persistence: the prior mean of δ, whose law is Beta(a, 1).
    """

    level: ByRole = (1.0, 3.0, 2.0)
    variation: ByRole = (0.5, 0.5, 1.0)
    persistence: ByRole = 0.9

    def __post_init__(self) -> None:
        _check(self, "level")
        _check(self, "variation")
        _check(self, "persistence", 0, 1)

    def _resolve(self, returns: pd.DataFrame, factors: pd.DataFrame) -> Hyperparameters:
        fitted = least_squares(returns, factors)
        like, own, one = fitted.estimate, fitted.residual_sd, np.ones(returns.shape[1])
        factor_sd = factors.std().to_numpy()[:, None]
        level = np.vstack([own, returns.std().to_numpy() / factor_sd, one])
        persistence = _by_state(self.persistence, like)
        return {
            "center": np.vstack([np.zeros_like(like[:-1]), like[-1]]),
            "mean_sd": _by_state(self.level, like) * level,
            "shape": persistence / (1 - persistence),
            "sd_scale": _by_state(self.variation, like) * np.vstack([own, own / factor_sd, one]),
            # A walk then moves by about two of its deviations over the whole sample.
            "walk_ratio": np.full_like(like, 2 / np.sqrt(len(returns))),
        }


_PRINTED: dict[str, ByRole] = {
    "intercept": (0.0, 0.0, -2.0),
    "persistence": (0.9, 0.9, 0.95),
    "intercept_variance": 1e4,
    "persistence_variance": 1e4,
    "df": (1.0, 0.1, 0.5),
    "squares": 10.0,
    "initial_mean": (0.0, 0.0, -1.0),
    "initial_variance": 10.0,
}


@dataclass(frozen=True, kw_only=True)
class ConjugatePrior:
    """Bianchi's normal-inverse-gamma prior, in the units of the data.

    Each argument but `training` is one number, or three: for alpha, for the betas, and for the log
    variance. One that is left out takes the value of his Appendix A, which suits percent returns
    and forces every state to move, or with `training` a value from least squares.

    Args:
        intercept, persistence: the prior means of (1 − δ) m and of δ.
        intercept_variance, persistence_variance: their prior variances, as multiples of τ².
        df, squares: ν and νs, where τ² ~ IG(ν/2, νs/2).
        initial_mean, initial_variance: of the state at the first date.
        training: how many first dates set the prior and are then left out of the sample.
    """

    intercept: ByRole | None = None
    persistence: ByRole | None = None
    intercept_variance: ByRole | None = None
    persistence_variance: ByRole | None = None
    df: ByRole | None = None
    squares: ByRole | None = None
    initial_mean: ByRole | None = None
    initial_variance: ByRole | None = None
    training: int = 0

    def __post_init__(self) -> None:
        require_count("training", self.training, 0)
        for name in _PRINTED:
            if getattr(self, name) is not None:
                signed = name in ("intercept", "persistence", "initial_mean")
                _check(self, name, -np.inf if signed else 0)

    def _resolve(self, returns: pd.DataFrame, factors: pd.DataFrame) -> Hyperparameters:
        like = np.empty((factors.shape[1] + 2, returns.shape[1]))
        given = {n: _by_state(v, like) for n, v in vars(self).items() if n in _PRINTED and v}
        values = {name: _by_state(value, like) for name, value in _PRINTED.items()} | given
        if not self.training:
            return values
        rows = slice(self.training)
        when = f" in the {self.training} training dates"
        estimate, variance, _ = least_squares(returns[rows], factors[rows], when)
        # A state's deviation is put at twice the error of a 60-date regression, and δ within 0.05.
        spread = 4 * variance * returns[rows].count().to_numpy() / 60
        persistence, df = values["persistence"], given.get("df", np.full_like(like, 5))
        shock = spread * (1 - np.minimum(persistence**2, 0.98))
        return {
            "intercept": (1 - persistence) * estimate,
            "persistence": persistence,
            "intercept_variance": 0.05**2 * (estimate**2 + 4 * spread) / shock,
            "persistence_variance": 0.05**2 / shock,
            "df": df,
            "squares": df * shock,
            "initial_mean": estimate,
            "initial_variance": variance + spread,
        } | given


Prior = ShrinkagePrior | ConjugatePrior
KINDS: dict[str, type[Prior]] = {"shrinkage": ShrinkagePrior, "conjugate": ConjugatePrior}


def named_prior(kind: str, settings: dict[str, Any]) -> Prior:
    """The prior of a run file or a stored fit."""
    require_choice("prior", kind, KINDS)
    known = [field.name for field in fields(KINDS[kind])]
    for name in settings:
        if name not in known:
            raise InputError(f"The {kind} prior has no setting {name!r}. {suggest(name, known)}")
    return KINDS[kind](**settings)


def to_settings(prior: Prior) -> dict[str, Any]:
    """What `named_prior` needs."""
    kind = next(name for name, each in KINDS.items() if isinstance(prior, each))
    return {"prior": kind, "hyperparameters": asdict(prior)}
