"""Tables as files: CSV, Parquet, and LaTeX that compiles and fits the page."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdapm.results.tables import Table, exports, over_errors, symbols

NAMES = ["Δc", "π", "市場", "β̂ₜ", "Société", "Łódź ą", "Рынок", "a_b & 5% [x]", "*", "😀", "½µ"]


def paths(assets, dates=700):
    index = pd.MultiIndex.from_product(
        [assets, pd.period_range("1871-01", periods=dates, freq="M")], names=["asset", "date"]
    )
    values = np.random.default_rng(0).normal(size=(len(index), 3)) * [1, 1e-9, 1e20]
    values[:4, 0] = np.nan, np.inf, 3.0, -0.0
    return pd.DataFrame(values, index, ["mean", "=sd", "large"]).assign(whole=2.0)


@pytest.mark.parametrize("shape", ["long", "dated", "wide"])
def test_a_long_csv_says_what_a_short_one_would(tmp_path, monkeypatch, shape):
    frame = paths(["=1+1", 'a,"b"', "Δ\nc"])
    frame = {"long": frame, "dated": frame.droplevel(0), "wide": frame.unstack(0)}[shape]
    Table("t", "", frame).to_csv(tmp_path / "quick.csv")
    monkeypatch.setattr(exports, "_FEW_CELLS", np.inf)
    Table("t", "", frame).to_csv(tmp_path / "plain.csv")
    options = {"skiprows": 3, "header": None} if shape == "wide" else {}
    quick, plain = (pd.read_csv(tmp_path / f"{n}.csv", **options) for n in ("quick", "plain"))
    pd.testing.assert_frame_equal(quick, plain, rtol=1e-11, atol=0)
    heads = [(tmp_path / f"{n}.csv").read_text()[:30] for n in ("quick", "plain")]
    assert heads[0] == heads[1]


def test_a_table_in_pieces_is_one_file_of_plain_columns(tmp_path):
    table = Table.in_pieces("paths", "Paths", lambda: (paths([name]) for name in ("a", "=b")))
    assert (table.suffix, len(table.frame)) == (".parquet", 700)
    table.write(tmp_path / "t.parquet")
    found = pd.read_parquet(tmp_path / "t.parquet")
    expected = pd.concat([paths(["a"]), paths(["=b"])]).reset_index()
    assert str(found["date"][1]) == "1871-02-01"
    pd.testing.assert_frame_equal(found.drop(columns="date"), expected.drop(columns="date"))
    table.to_csv(tmp_path / "t.csv")
    assert len(pd.read_csv(tmp_path / "t.csv")) == 1400


def test_a_page_shows_the_start_of_a_long_table_and_says_so():
    table = Table("t", "T", paths(["a", "b"]))
    assert "first 1,000 of 1,400 rows" in table.to_latex()
    assert table.to_text().endswith("These are the first 60 of 1,400 rows.")


@given(st.text())
def test_any_text_becomes_ascii_with_balanced_braces(text):
    written = symbols.escape(text)
    bare = written.replace(r"\{", "").replace(r"\}", "").replace(r"\$", "")
    assert written.isascii() and "\n" not in written
    assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0


def test_greek_and_accents_are_set_as_themselves():
    assert symbols.escape("Δc π é σ̂") == r"$\Delta$c $\pi$ \'{e} $\hat{\sigma}$"


def awkward_tables():
    rows = [f"persistence[{asset}, {state}]" for asset in NAMES for state in NAMES]
    columns = ["mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]
    parameters = pd.DataFrame(-0.123456, rows, columns)
    wide = pd.DataFrame(-10.5, list("abcdefghijklmnopqrstuvwxyz"), [*NAMES, "W" * 60, "a b " * 20])
    every = " ".join(c for c in map(chr, range(32, 0x2300)) if symbols._known(c) or c < "ɐ")
    return [
        Table("a", "Parameters of Δc and 市場", parameters, "A long note. " * 40),
        Table("b", "Wide", wide, display=over_errors(wide, wide.abs())),
        Table("c", "Long", paths(["WM" * 20, "b"])),
        Table("d", "Words", pd.DataFrame({"why": [every[i : i + 99] for i in range(0, 1400, 99)]})),
        Table("e", "Empty", pd.DataFrame({"x": []})),
    ]


def test_a_split_table_keeps_every_cell_and_each_error_under_its_estimate():
    parameters, wide, *_ = (table.to_latex() for table in awkward_tables())
    assert parameters.count("-0.123") == 121 * 7
    pages = [page.split("\\midrule\n")[1] for page in wide.split(r"\begin{table}")[1:]]
    assert len(pages) > 2 and wide.count("(10.500)") == 26 * 13
    assert not any(page.startswith(" &") for page in pages)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("points", [10, 11, 12])
def test_pdflatex_sets_any_table_within_the_page(tmp_path, points):
    tables = "\n\n".join(table.to_latex() for table in awkward_tables())
    start = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "t.tex").write_text(f"{start}\n{tables}\n\\end{{document}}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
    log = (tmp_path / "t.log").read_text(errors="replace").splitlines()
    assert not [n for n in log if "Overfull" in n or "too large" in n or "Missing char" in n]
