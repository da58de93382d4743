"""Every kind of result opens with findings, and shows readers' names."""

import re
from pathlib import Path

import pytest

import jaxdapm as jd
from jaxdapm.results.report import Picture
from jaxdapm.results.tables import Table, text
from jaxdapm.results.tables.headings import headed

FILES = sorted(Path(__file__).with_name("stored").glob("*.nc"))
USERS_NAMES = {"factor_1", "factor_2"}

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def labels(table):
    cells = headed(table.cells, table.headings)
    for axis in (cells.index, cells.columns):
        yield from axis.to_frame().to_numpy().ravel()
    yield from cells.index.names


def identifiers(words):
    return (
        set(re.findall(r"\b[A-Za-z]+(?:_[A-Za-z0-9]+)+", " ".join(map(str, words)))) - USERS_NAMES
    )


@pytest.mark.parametrize(
    "path",
    [p for p in FILES if not p.stem.startswith(("betas", "custom"))],
    ids=lambda path: path.stem,
)
def test_a_result_reads_as_words(path):
    fit = jd.load(path)
    summary = fit.summary()
    parts = [part for section in fit._sections() for part in section.parts]
    tables = [*summary._tables, summary._main, *fit._chain_tables()]
    tables += [part for part in parts if isinstance(part, Table)]
    assert not identifiers(label for table in tables for label in labels(table))
    assert not identifiers([*summary.findings, *(table.title for table in tables)])

    assert summary.findings and all(finding.endswith(".") for finding in summary.findings)
    assert not re.search(r"\b(nan|inf|unknown to)\b", " ".join(summary.findings))
    assert max(map(len, summary._main.to_text(wrap=True).splitlines())) <= text.WIDTH
    names = [part.name for part in parts if isinstance(part, Picture)]
    assert all(names) and len(set(names)) == len(names)


def test_an_identifier_would_be_noticed():
    table = jd.load(FILES[0].with_name("fama_macbeth-2.nc"))._tables()[0]
    assert "shanken_se" in identifiers(labels(Table(table.name, table.title, table.frame)))
