"""Random tables, written in random dialects, read back equal."""

import csv
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

NAMES = ["Mkt-RF", "SMALL LoBM", "<= 0", "<script>", "=1+1", "a/b", "$R_f$ & 5%", "é", "x;y", "p,q"]
DAY_FORMS = ["%Y%m%d", "%Y-%m-%d", "%d-%b-%Y", "%d.%m.%Y", "%m/%d/%Y", "%b %d, %Y"]
FORMS = {
    "D": DAY_FORMS,
    "M": [*DAY_FORMS, "%Y%m", "%Y-%m", "%Ym%m", "%b %Y"],
    "Q": [*DAY_FORMS, "%YQ%q", "%Y%q", "%Y0%q"],
    "Y": ["%Y", "%Y-%m-%d"],
}


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True))
    code = draw(st.sampled_from(list(FORMS)))
    rows = draw(st.sampled_from([14, 40] if code == "Y" else [14, 40, 400]))
    index = pd.period_range(
        str(draw(st.integers(1871, 1990))), periods=rows, freq=code, name="date"
    )
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.normal(size=(rows, len(names))) * draw(st.sampled_from([0.05, 5, 5e4]))
    values[1:][random.random(values[1:].shape) < 0.1] = np.nan
    return pd.DataFrame(values.round(draw(st.sampled_from([2, 4]))), index, names)


@settings(max_examples=150)
@given(tables(), st.data())
def test_round_trip(read, frame, data):
    def choose(*options):
        return data.draw(st.sampled_from(options))

    delimiter, decimal = choose(",", ";", "\t", "|", " "), choose(".", ",")
    thousands, minus = choose("", "'", "\u00a0", "," if decimal == "." else "."), choose("-", "−")
    suffix, pad = choose("", "%"), choose("", "  ") * (delimiter != " ")
    missing = choose("NA", "NaN", ".", "#N/A", *[""] * (delimiter != " "))
    marks = str.maketrans({",": thousands, ".": decimal, "-": minus})
    stamps = frame.index.strftime(choose(*FORMS[frame.index.freqstr[0]]))
    rows = [
        [stamp]
        + [missing if np.isnan(x) else pad + f"{x:,.4f}".translate(marks) + suffix for x in row]
        for stamp, row in zip(stamps, frame.to_numpy(), strict=True)
    ][:: choose(1, -1)]
    text = io.StringIO()
    end = choose("\n", "\r\n")
    text.write(choose("", "Returns, 1926 to 2024\n", "Made in 202412.\nIn percent\n\n"))
    quoting = choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerows([[choose("date", "DATE ", ""), *(name + pad for name in frame)], *rows])
    text.write(choose("", "\n", "\nCopyright 2024 The publisher\n"))
    content = text.getvalue().encode(choose("utf-8", "utf-8-sig", "utf-16"))
    pd.testing.assert_frame_equal(read(content), frame, check_exact=True)
