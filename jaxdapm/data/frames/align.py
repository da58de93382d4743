"""Putting a model's inputs on one calendar."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.checks import check_codes
from jaxdapm.data.frames.convert import after, as_frame, describe, require_oldest_first, steps
from jaxdapm.data.labels.names import listed, require_distinct
from jaxdapm.data.labels.periods import calendar, frequency_of, gaps, periods_per_year, span
from jaxdapm.errors import InputError
from jaxdapm.notes import carried, merged

Frames = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Aligned:
    """Frames on one index, by role, with sentences that say what was used and dropped."""

    frames: Frames
    index: pd.Index
    notes: tuple[str, ...]

    def __getitem__(self, role: str) -> pd.DataFrame:
        return self.frames[role]

    @property
    def periods_per_year(self) -> int | None:
        """252, 52, 12, 4 or 1; None without dates."""
        return periods_per_year(self.index)


def align(
    inputs: Mapping[str, Any],
    *,
    allow_missing: Collection[str] = (),
    allow_empty: Collection[str] = (),
    consecutive: bool = True,
    min_dates: int = 1,
) -> Aligned:
    """Join `inputs`, each anything that `as_frame` takes, on calendar periods.

    The result runs from the first to the last date that every input has: a whole row, or for the
    roles in `allow_missing` any value. Between them, those roles may lack anything. A date that
    another input lacks is refused if `consecutive`, and dropped with a note if not. The roles in
    `allow_empty` may have some columns with no value at all.
    """
    frames = {role: as_frame(values, role) for role, values in inputs.items()}
    if len({frequency_of(frame.index) is None for frame in frames.values()}) > 1:
        require_oldest_first(frames)
    frames, notes = _date_the_undated(frames)
    require_one_frequency(frames)
    for role, frame in frames.items():
        _require_values(frame, role, "", role in allow_empty)
    usable = {
        role: frame.index[frame.notna().any(axis=1) if role in allow_missing else _whole(frame)]
        for role, frame in frames.items()
    }
    common = reduce(pd.Index.intersection, usable.values()).sort_values()
    if common.empty:
        raise InputError(_nothing_in_common(frames, usable))
    index = common
    if consecutive:
        index = _unbroken(frames, common[0], common[-1])
        for role in (role for role in frames if role not in allow_missing):
            _require_complete(frames[role], role, index)
    if len(index) < min_dates:
        raise InputError(
            f"Too few dates: {' and '.join(describe(frames[role], role) for role in frames)} "
            f"give {len(index)} ({span(index[0], index[-1])}), and the model needs at least "
            f"{min_dates}. Use a longer sample."
        )
    index = index.rename("date")
    aligned = {role: frame.reindex(index) for role, frame in frames.items()}
    for role, frame in aligned.items():
        _require_values(frame, role, f" from {span(index[0], index[-1])}", role in allow_empty)
    warned = [carried(check_codes(frame, role)) for role, frame in aligned.items()]
    return Aligned(aligned, index, merged(_notes(frames, aligned, index), notes, *warned))


def join(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Dated frames side by side, over the span that they share; NaN where one lacks a date."""
    frames = {f"input {number}": part for number, part in enumerate(parts, start=1)}
    for role, frame in frames.items():
        if frequency_of(frame.index) is None:
            raise InputError(f"There are no dates in {describe(frame, role)} to join on.")
    require_one_frequency(frames)
    first, last = max(part.index[0] for part in parts), min(part.index[-1] for part in parts)
    if first > last:
        raise InputError(_nothing_in_common(frames, {role: frames[role].index for role in frames}))
    joined = pd.concat(parts, axis="columns").sort_index().loc[first:last]
    joined.attrs = {"source": " + ".join(part.attrs.get("source", "a table") for part in parts)}
    if warned := merged(*map(carried, parts)):
        joined.attrs["warnings"] = warned
    require_distinct(joined.columns, joined.attrs["source"])
    for part in filter(steps, parts):
        joined = after(
            joined, f"in {part.attrs.get('source', 'a table')}: {', '.join(steps(part))}"
        )
    return joined


def require_one_frequency(frames: Mapping[str, pd.DataFrame]) -> None:
    """Refuse dated frames of different frequencies."""
    found = {role: each for role, frame in frames.items() if (each := frequency_of(frame.index))}
    if len(set(found.values())) > 1:
        fine, *_, coarse = sorted(found, key=lambda role: -found[role].per_year)
        target = found[coarse].name
        raise InputError(
            f"The frequencies differ: {found[fine].name} in {describe(frames[fine], fine)}, "
            f"{target} in {describe(frames[coarse], coarse)}. Convert the first with "
            f'resample(data, "{target}", how=...), or give it the keys frequency = "{target}" and '
            'how: "compound" for returns, "last" or "mean" for levels.'
        )


def _whole(frame: pd.DataFrame) -> pd.Series:
    return frame.notna().all(axis=1)


def _date_the_undated(frames: Frames) -> tuple[Frames, list[str]]:
    undated = [role for role, frame in frames.items() if frequency_of(frame.index) is None]
    if not undated:
        return frames, []
    dated = [role for role in frames if role not in undated]
    model = (dated or undated)[0]
    index = frames[model].index
    for role in undated:
        if len(frames[role]) != len(index):
            raise InputError(
                f"There are {len(frames[role])} rows without dates in "
                f"{describe(frames[role], role)} and {len(index)} rows in "
                f"{describe(frames[model], model)}. Give every input dates, or equal lengths."
            )
    if any(not frames[role].index.equals(index) for role in dated):
        raise InputError(
            f"There are no dates in the {undated[0]}, and those of the other inputs differ. "
            "Give every input dates."
        )
    notes = [
        f"The {role} came without dates: row by row, they took those of the {model}, oldest first."
        for role in (undated if dated else [])
    ]
    return {role: frame.set_axis(index) for role, frame in frames.items()}, notes


def _require_values(frame: pd.DataFrame, role: str, when: str, some: bool) -> None:
    empty = frame.columns[frame.isna().all()]
    if len(empty) > (frame.shape[1] - 1 if some else 0):
        raise InputError(
            f"There is no value{when} for {listed(empty)} in {describe(frame, role)}. Leave "
            f'{"it" if len(empty) == 1 else "them"} out, as dropna(axis="columns", how="all") does.'
        )


def _nothing_in_common(frames: Frames, usable: dict[str, pd.Index]) -> str:
    spans = [
        f"{describe(frames[role], role)}: "
        + (span(dates[0], dates[-1]) if len(dates) else "no date with every column")
        for role, dates in usable.items()
    ]
    return f"The inputs have no dates in common; {'; '.join(spans)}. Use data that overlap."


def _unbroken(frames: Frames, first: Any, last: Any) -> pd.Index:
    """Every date from `first` to `last`. A trading day is one on which some input has a value."""
    if not isinstance(first, pd.Period):
        return pd.RangeIndex(first, last + 1)
    seen = (frame.index[frame.notna().any(axis=1)] for frame in frames.values())
    index = reduce(pd.Index.union, seen)
    index = calendar(index[(index >= first) & (index <= last)])
    if holes := gaps(index):
        raise InputError(
            f"There is a gap, {span(*holes[0])}, in "
            f"{' and '.join(describe(frame, role) for role, frame in frames.items())}. "
            "The model needs consecutive dates: start after the gap or end before it."
        )
    return index


def _require_complete(frame: pd.DataFrame, role: str, index: pd.Index) -> None:
    missing = frame.reindex(index).isna()
    dates = index[missing.any(axis=1)]
    if dates.empty:
        return
    what = f"There is a gap in {describe(frame, role)}: no row for {dates[0]}"
    if dates[0] in frame.index:
        names = listed(frame.columns[missing.loc[dates[0]]])
        what = f"The value of {names} is missing at {dates[0]} in {describe(frame, role)}"
    more = f" ({len(dates)} dates lack values, the last {dates[-1]})" if len(dates) > 1 else ""
    raise InputError(
        f"{what}{more}. The model needs consecutive dates: fill in the values, or start after "
        "the gap or end before it."
    )


def _notes(frames: Frames, aligned: Frames, index: pd.Index) -> list[str]:
    frequency = frequency_of(index)
    notes = [
        f"Used {len(index)} {frequency.name} dates, {span(index[0], index[-1])}."
        if frequency
        else f"Used {len(index)} rows without dates."
    ]
    for role, frame in frames.items():
        dropped = frame.index.difference(index)
        before, later = dropped < index[0], dropped > index[-1]
        inside = dropped[~before & ~later]
        parts = [
            f"{len(dates)} at the {side} ({span(dates[0], dates[-1])})"
            for side, dates in (("start", dropped[before]), ("end", dropped[later]))
            if len(dates)
        ] + ([f"{len(inside)} inside the sample ({listed(inside)})"] if len(inside) else [])
        if parts:
            notes.append(
                f"Dates dropped from {describe(frame, role)} because some input has no value "
                f"there: {', '.join(parts)}."
            )
        missing = aligned[role].isna().to_numpy()
        if missing.any():
            notes.append(
                f"Missing values in the {role}: {np.count_nonzero(missing)}, in "
                f"{listed(frame.columns[missing.any(axis=0)])}."
            )
    if frequency and (holes := gaps(index)):
        spans = ", ".join(span(*hole) for hole in holes[:5])
        notes.append(f"The sample skips {spans}{', and more' if len(holes) > 5 else ''}.")
    return notes
