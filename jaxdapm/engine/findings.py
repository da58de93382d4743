"""What a user's own model found, in sentences. What its unknowns mean is not known here."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.results import phrases

_NAMED = 4
"""The findings name so many parameters, and so many paths."""


def of_parameters(frame: pd.DataFrame, center: str) -> str:
    """The first few rows of estimate, lower and upper. The estimates are each one's `center`."""
    # An unknown of one entry says more than the first entries of a long one.
    unknowns = frame.index.str.partition("[").get_level_values(0)
    first = np.argsort(unknowns.map(unknowns.value_counts()), kind="stable")
    first = first[:_NAMED] if len(first) > _NAMED + 1 else first
    rows = frame.iloc[first][["estimate", "lower", "upper"]]
    stated = [f"{name} is {_estimate(*row)}" for name, row in rows.iterrows()]
    rest = f" The table has all {len(frame):,} parameters." * (len(frame) > len(first))
    return f"The {center} of {phrases.names(stated)}.{rest}"


def of_paths(paths: Mapping[str, xr.Dataset], draws: xr.Dataset) -> list[str]:
    """A sentence on each of the first paths that have one value a date."""
    found = []
    for name in [name for name, path in paths.items() if path["mean"].ndim == 1][:_NAMED]:
        frame = paths[name].to_dataframe()[["mean", "lower", "upper"]].dropna()
        if frame.empty:
            found.append(f"The path of {name} has no value.")
        elif _is_indicator(frame, draws.get(name)):
            found.append(_indicator(name, frame["mean"]))
        else:
            found.append(_extremes(name, frame))
    return found


def _is_indicator(frame: pd.DataFrame, draws: xr.DataArray | None) -> bool:
    """Whether a path takes only the values 0 and 1, so that its mean is a probability."""
    if draws is None or not draws.size or not frame["mean"].round(6).between(0, 1).all():
        return False
    return bool(np.isin(draws, (0, 1)).all())


def _indicator(name: str, probability: pd.Series) -> str:
    likely, unsure = int((probability > 0.5).sum()), int(probability.between(0.1, 0.9).sum())
    return (
        f"The path of {name} is more likely 1 than 0 at "
        f"{phrases.share(likely, len(probability), 'date')}. That probability is between 0.1 and "
        f"0.9 at {f'{unsure:,}' if unsure else 'none'}."
    )


def _extremes(name: str, frame: pd.DataFrame) -> str:
    low, high = (frame.iloc[at] for at in (frame["mean"].argmin(), frame["mean"].argmax()))
    return (
        f"The path of {name} is lowest at {low.name}, with {_estimate(*low)}, and highest "
        f"at {high.name}, with {_estimate(*high)}."
    )


def _estimate(value: float, lower: float, upper: float) -> str:
    """A discrete unknown can have one value at both ends, and a mean beside it."""
    if lower != upper:
        return phrases.estimate(value, lower, upper)
    if value == lower:
        return phrases.figure(value)
    return f"{phrases.figure(value)} ({lower:zg} in at least 90% of the draws)"
