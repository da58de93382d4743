"""Whether chains have converged: each parameter's diagnostics, and a verdict in plain words."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from jaxdapm.inference.diagnostics import BAND, MAX_R_HAT, MIN_ESS, diagnose

_NAMED = 3
_SLICE = 128


class Verdict(NamedTuple):
    """Whether a result can be trusted, and the sentence that says why."""

    ok: bool
    text: str


def by_parameter(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Names such as "persistence[Food, alpha]", and draws over (chain, draw, parameter)."""
    names, columns = _flattened(posterior)
    return names, np.concatenate(columns, axis=2, dtype=float)


def _flattened(posterior: xr.Dataset) -> tuple[list[str], list[np.ndarray]]:
    names, columns = [], []
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        axes = [map(str, variable[dim].to_index()) for dim in variable.dims[2:]]
        names += [
            f"{name}[{', '.join(at)}]" if at else str(name) for at in itertools.product(*axes)
        ]
        columns.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return names, columns


def distinct(variable: xr.DataArray, leading: int = 0) -> Bool[np.ndarray, " entry"]:
    """Which entries after the `leading` axes do not merely mirror another, in flat order."""
    shape = variable.shape[leading:]
    if len(shape) >= 2 and shape[-1] == shape[-2] and variable.dtype.kind == "f":
        values = variable.to_numpy().reshape(-1, *shape[-2:])
        # Up to rounding, as in L L′ or an inverse. One draw clears most matrices.
        if all(_is_symmetric(part) for part in (values[:1], values)):
            return np.triu(np.ones(shape, bool)).ravel()
    return np.ones(math.prod(shape), bool)


def without_mirrors(posterior: xr.Dataset) -> xr.Dataset:
    """The draws, with the lower triangle of each symmetric matrix fixed at zero."""
    found = posterior.copy()
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        if not (own := distinct(variable, 2)).all():
            found[name] = variable * own.reshape(variable.shape[2:])
    return found


def _is_symmetric(matrices: Float[np.ndarray, "matrix n n"]) -> bool:
    root = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    size = np.abs(matrices) + root[:, None] * root[..., None]
    return bool(np.all(np.abs(matrices - matrices.mT) <= 1e-10 * size))


def diagnostics(posterior: xr.Dataset) -> xr.Dataset:
    """Moments, the 90% interval, R-hat and ESS over the dimension "parameter".

    A parameter with one value in all draws is fixed, and its diagnostics are NaN. A symmetric
    matrix appears as its upper triangle.
    """
    names, arrays = _flattened(posterior)
    keep = [distinct(at.transpose("chain", "draw", ...), 2) for at in posterior.data_vars.values()]
    names = list(itertools.compress(names, itertools.chain.from_iterable(keep)))
    arrays = [a if own.all() else a[..., own] for a, own in zip(arrays, keep, strict=True)]
    # In slices, since quantiles make copies.
    parts = [
        _diagnose(array[..., first : first + _SLICE].astype(float))
        for array in arrays
        for first in range(0, array.shape[2], _SLICE)
    ]
    parts = parts or [_diagnose(np.zeros((1, 1, 0)))]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    variables = {name: ("parameter", values) for name, values in columns.items()}
    return xr.Dataset(variables, {"parameter": names})


def _diagnose(draws: Float[np.ndarray, "chain draw parameter"]) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, BAND, axis=(0, 1))
    columns = {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1))}
    return columns | {"lower": lower, "upper": upper} | diagnose(draws)


def judge(
    table: pd.DataFrame,
    stats: xr.Dataset | None,
    aim: int | None = None,
    named: Callable[[str], str] = str,
) -> Verdict:
    """The verdict on a table of `diagnostics`, and on what the steps reported.

    A run until converged has an `aim` of effective draws. Parameters are `named` for readers.
    """
    if table["r_hat"].isna().all():
        return Verdict(
            False, "Not converged: there are too few distinct draws to tell. Raise draws."
        )
    r_hat, ess = table["r_hat"].dropna(), table["ess_bulk"].dropna()
    problems, least = [], aim or MIN_ESS
    if count := int((r_hat > MAX_R_HAT).sum()):
        problems.append(
            f"{count} of {len(r_hat)} parameters have R-hat above {MAX_R_HAT} "
            f"(worst {r_hat.max():.3f}, {named(str(r_hat.idxmax()))})"
        )
    if count := int((ess < least).sum()):
        problems.append(
            f"{count} of {len(ess)} parameters have fewer than {least} effective draws "
            f"(worst {ess.min():.0f}, {named(str(ess.idxmin()))})"
        )
    remedy = "Raise draws and warmup."
    if aim and problems:
        short = ess[(ess < least) | (r_hat > MAX_R_HAT)].sort_values().index
        more = f" and {len(short) - _NAMED:,} more" if len(short) > _NAMED else ""
        listed = "; ".join(map(named, short[:_NAMED]))
        remedy = (
            f"The run went on as long as it may, and {listed}{more} fell short. "
            "Raise warmup or thin, or give draws."
        )
    if stats is not None and "diverging" in stats and (count := int(stats["diverging"].sum())):
        problems.append(f"{count} NUTS steps diverged")
    if problems:
        return Verdict(False, f"Not converged: {'; '.join(problems)}. {remedy}")
    return Verdict(
        True,
        f"Converged: all {len(r_hat)} parameters have R-hat of at most {r_hat.max():.3f} "
        f"and at least {ess.min():,.0f} effective draws.",
    )
