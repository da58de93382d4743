"""Vendors' layouts in random combinations give the right table; damaged, that or an InputError."""

import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdapm.errors import InputError

SERIES, FIELDS = ("QQA", "QQB US", "ZZ10D"), ("Close", "Open")
PREAMBLES = (
    [],
    [["Made-up returns"], []],
    [["Start", "1999-01-31"], ["End", "2024-12-31"], ["Frequency", "M"]],
    [["Start Date", "1999-01-31"], ["End Date", "2024-12-31"], []],
    [["last update", "2020-02-03 11:22:33"], []],
    [["2024-01-05"], ["Downloaded at", "16:00"], []],
)
STAMPS = {
    "iso": lambda day: f"{day:%Y-%m-%d}",
    "compact": lambda day: f"{day:%Y%m}",
    "turned": lambda day: f"{day:%y-%b}",
    "era": lambda day: f"H{day.year - 1988}.{day.month}.{day.day}",
    "excel": lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    "sas": lambda day: str((day - pd.Timestamp("1960-01-01")).days),
}


def wide(choose, count):
    """The rows of a header for `count` series with two fields each, and the names that it means."""
    series, fields = np.repeat(SERIES[:count], 2).tolist(), [*FIELDS] * count
    names = [f"{one} {field}" for one, field in zip(series, fields, strict=True)]
    spanning = [name * (at % 2 == 0) for at, name in enumerate(series)]
    blank, joined = [""] * len(names), names if count > 1 else fields
    return choose(
        ([["date", *names]], names),
        ([["Ticker", *series], ["Price", *fields], ["Date", *blank]], joined),
        ([["", *spanning], ["Dates", *fields]], joined),
        ([["Name", *series], ["Code", *names], ["CURRENCY", *["U$"] * len(names)]], names),
        ([["", *names], ["Decimals", *["4"] * len(names)], ["unit", *["one"] * len(names)]], names),
        ([["Publication date", *["05-Apr-2021"] * len(names)], ["Series ID", *names]], names),
    )


@st.composite
def files(draw):
    """The lines of a file, the line of its first value, its separator, and the table in it."""

    def choose(*options):
        return draw(st.sampled_from(options))

    days = pd.date_range(f"{draw(st.integers(2001, 2012))}-03", periods=choose(14, 50), freq="ME")
    count, delimiter = draw(st.integers(1, 3)), choose(",", ";", "\t")
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.normal(0, 0.05, (len(days), 2 * count)).round(4)
    values[: choose(0, 3), -1] = values[7, 0] = np.nan
    code, stamps = choose("", "NA", "-99", "-66", "-99.99"), map(STAMPS[choose(*STAMPS)], days)
    rows = [
        [stamp, *(code if np.isnan(x) else f"{x:.4f}" for x in row)]
        for stamp, row in zip(stamps, values, strict=True)
    ]
    header, names = wide(choose, count)
    extra = choose(None, "trimmed", "scratch", "time", "long")
    if extra == "long":
        keys = [(one, field) for one in SERIES[:count] for field in FIELDS]
        header, names = [["symbol", "field", "date", "ret"]], [" ".join(key) for key in keys]
        rows = [[*key, row[0], row[at + 1]] for at, key in enumerate(keys) for row in rows]
    elif extra == "trimmed":
        rows = [row if row[-1] else row[:-1] for row in rows]
    elif extra == "scratch":
        rows[4] = [*rows[4], "", "mean", "0.5"]
    if choose(False, True):
        rows.insert(9, rows[9])
    if extra == "time":
        header = [*header, ["16:00", *["0.5"] * len(names)]]
    top = [*choose(*PREAMBLES), *header]
    lines = [*top, *rows, *choose([], [[], ["Source: a vendor"]])]
    if choose(False, True) and extra != "trimmed":  # as a spreadsheet saves it
        width = max(map(len, lines))
        lines = [line + [""] * (width - len(line)) for line in lines]
    return lines, len(top), delimiter, pd.DataFrame(values, days.to_period("M"), names)


def read_lines(read, lines, delimiter, end="\n"):
    with warnings.catch_warnings(action="ignore"):
        return read("\n".join(map(delimiter.join, lines)) + end)


@settings(max_examples=120)
@given(files())
def test_a_whole_file_is_read(read, file):
    lines, _, delimiter, table = file
    frame = read_lines(read, lines, delimiter)
    pd.testing.assert_frame_equal(frame, table, check_names=False, check_exact=True)


DAMAGE = {
    "lost cell": lambda row, at: [row[:at] + row[at + 1 :]],
    "text": lambda row, at: [[*row[:at], f"{row[at]}?x", *row[at + 1 :]]],
    "lost date": lambda row, at: [["", *row[1:]]],
    "conflict": lambda row, at: [row, [*row[:at], "0.777", *row[at + 1 :]]],
    "lost line break": lambda row, at: [row + row],
    "stray quote": lambda row, at: [[*row[:at], f'"{row[at]}', *row[at + 1 :]]],
}


@settings(max_examples=120)
@given(files(), st.sampled_from([*DAMAGE, "cut"]), st.integers(0, 12))
def test_a_damaged_file_is_never_misread(read, file, damage, place):
    lines, top, delimiter, table = file
    row = lines[top + place]
    at = 3 if "field" in lines[top - 1] else 1
    if damage == "cut":
        lines, end = [*lines[: top + 13], lines[top + 13][:at]], ""
    else:
        # A row that lost a value is just like one whose empty last cell was left off, or which a
        # spreadsheet has filled up again.
        ragged = len({len(each) for each in lines[top : top + 13]}) > 1
        if damage == "lost cell" and (ragged or place == 0 or len(row) > table.shape[1] + 1 > at):
            damage = "text"
        lines, end = (
            [*lines[: top + place], *DAMAGE[damage](row, at), *lines[top + place + 1 :]],
            "\n",
        )
    try:
        frame = read_lines(read, lines, delimiter, end)
    except InputError:
        return
    pd.testing.assert_frame_equal(frame, table, check_names=False, check_exact=True)
