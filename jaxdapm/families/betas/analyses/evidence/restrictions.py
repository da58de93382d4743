"""Tests of restrictions on the alphas and betas, date by date, from a fit's stored draws."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from jaxdapm.data.labels.names import find_column
from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.evidence import savage_dickey
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import frame_array

PRIOR_DRAWS = 1000
Statistic = Literal[
    "probability", "probability_error", "log_bayes_factor", "log_bayes_factor_error"
]
STATISTICS: tuple[Statistic, ...] = get_args(Statistic)
VERSIONS = {
    "smoothed": (True, "prior"),
    "filtered": (False, "prior"),
    "smoothed, posterior denominator": (True, "posterior"),
    "filtered, posterior denominator": (False, "posterior"),
}

Weights = str | Mapping[str, float] | Sequence[str | Mapping[str, float]] | np.ndarray


class Restriction(NamedTuple):
    """H and q, as tuples so that results can be cached under them."""

    rows: tuple[tuple[float, ...], ...]
    value: tuple[float, ...]


def _terms(formula: str, coefficients: Sequence[str]) -> dict[str, float]:
    """The weights in "SMB - 2 * HML". Operators need spaces, since names may hold hyphens."""
    if formula in coefficients:
        return {formula: 1.0}
    parts, weights = re.split(r" ([+-]) ", f" + {formula}")[1:], dict[str, float]()
    for sign, term in zip(parts[::2], parts[1::2], strict=True):
        size, _, name = term.rpartition(" * ")
        name = find_column(name, coefficients, "the coefficients")
        weights[name] = weights.get(name, 0) + float(sign + (size.strip() or "1"))
    return weights


def parse(weights: Weights, value: Any, coefficients: Sequence[str]) -> Restriction:
    """H from a formula or from weights by name, from a list of those, or from a matrix."""
    given: Any = [weights] if isinstance(weights, str | Mapping) else weights
    try:
        given = [_terms(row, coefficients) if isinstance(row, str) else row for row in given]
        if all(isinstance(row, Mapping) for row in given):
            named = [
                {find_column(name, coefficients, "the coefficients"): w for name, w in row.items()}
                for row in given
            ]
            given = [[row.get(name, 0) for name in coefficients] for row in named]
        rows = np.atleast_2d(np.asarray(given, float))
        values = np.broadcast_to(np.asarray(value, float), len(rows))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError("A restriction needs numeric weights, and one value a row.") from error
    if rows.shape[1:] != (len(coefficients),) or not np.isfinite([*rows.flat, *values]).all():
        raise InputError(
            f"A restriction needs finite numbers, with a weight for each of {coefficients}."
        )
    if np.linalg.matrix_rank(rows) < len(rows):
        raise InputError("A row of the restriction is zero or follows from the others. Remove it.")
    return Restriction(tuple(map(tuple, rows.tolist())), tuple(values.tolist()))


def statistic(name: str, log_factor: Any, error: Any) -> Any:
    """One of STATISTICS. The probability of the restriction is under even prior odds (E.18)."""
    require_choice("statistic", name, STATISTICS)
    probability = expit(log_factor)
    values = probability, probability * (1 - probability) * error, log_factor, error
    return values[STATISTICS.index(name)]


def from_evidence(name: str, evidence: Callable[[bool], Any]) -> Any:
    """`statistic`, where `evidence(error)` gives the log Bayes factor or its error, at a cost."""
    require_choice("statistic", name, STATISTICS)
    return statistic(name, evidence(False), evidence(True) if name.endswith("error") else np.nan)


def stacked(versions: Sequence[str], table: Callable[[str, str], pd.DataFrame]) -> xr.Dataset:
    """`table(statistic, version)` for all of both, over (version, date, asset)."""
    index = pd.Index(versions, name="version")
    return xr.Dataset(
        {
            name: xr.concat([frame_array(table(name, each), "asset") for each in versions], index)
            for name in STATISTICS
        }
    )


class Tests:
    """The Bayes factors of one fit. Each density is computed once."""

    def __init__(self, specification: Specification, groups: Mapping[str, xr.Dataset]) -> None:
        self._specification, self._groups = specification, groups
        self._ordinates: dict[tuple[Restriction, str], tuple[np.ndarray, np.ndarray]] = {}

    def table(
        self, restriction: Restriction, name: str, smoothed: bool, denominator: str
    ) -> pd.DataFrame:
        """The statistic `name` by date, for each asset and for all jointly."""
        require_choice("denominator", denominator, ("prior", "posterior"))
        require_choice("statistic", name, STATISTICS)
        above, above_error = (a[int(smoothed)] for a in self._ordinate(restriction, "numerator"))
        below, below_error = self._ordinate(restriction, denominator)
        listed = self._specification.listed

        def with_joint(values: np.ndarray) -> pd.DataFrame:
            """Assets are independent, so the joint Bayes factor is the product of those listed."""
            frame = pd.DataFrame(values, listed.index, listed.columns).where(listed)
            return frame.assign(joint=frame.sum(axis=1, min_count=1))

        variance = with_joint(above_error**2 + below_error**2)
        return statistic(name, with_joint(above - below), variance**0.5)

    def details(self, restriction: Restriction) -> xr.Dataset:
        """Every statistic, over (version, date, asset)."""
        return stacked(list(VERSIONS), lambda name, v: self.table(restriction, name, *VERSIONS[v]))

    def _ordinate(self, restriction: Restriction, part: str) -> tuple[np.ndarray, np.ndarray]:
        if (restriction, part) not in self._ordinates:
            chains = 1 if part == "prior" else self._groups["posterior"].sizes["chain"]
            dates, assets = self._specification.returns.shape
            blocks = [
                draws.log_mean(
                    np.stack(self._by_batch(part, at, *map(np.array, restriction))), chains
                )
                for at in draws.asset_blocks(assets, dates * PRIOR_DRAWS // 2)
            ]
            value, error = (np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True))
            self._ordinates[restriction, part] = value, error
        return self._ordinates[restriction, part]

    @in_float64
    def _by_batch(
        self, part: str, assets: slice, rows: np.ndarray, value: np.ndarray
    ) -> list[np.ndarray]:
        problem = self._specification.select(assets).problem()
        if part == "prior":
            keys = jax.random.split(jax.random.key(0), PRIOR_DRAWS)
            simulate = savage_dickey.prior_ordinates_by_simulation
            return [simulate(problem, keys[at], rows, value) for at in draws.batches(PRIOR_DRAWS)]
        if part == "posterior":
            kept = draws.thinned(self._groups["posterior"], 2 * PRIOR_DRAWS)
        else:
            kept, log_noise = (
                draws.beside_paths(self._groups),
                draws.log_noise(self._groups, assets),
            )
        parameters, logs = draws.parameters(kept.isel(state=slice(-1), asset=assets)), []
        for at in draws.batches(len(parameters.mean)):
            batch = jax.tree.map(lambda leaf, at=at: leaf[at], parameters)
            logs.append(
                savage_dickey.prior_ordinates(problem, batch, rows, value)
                if part == "posterior"
                else savage_dickey.posterior_ordinates(problem, batch, log_noise[at], rows, value)
            )
        return logs
