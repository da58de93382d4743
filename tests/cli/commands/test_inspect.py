import re

import pytest

from jaxdapm.cli.commands.inspect import inspect
from jaxdapm.cli.inputs import Source
from jaxdapm.data.examples import french
from jaxdapm.errors import InputError


def test_inspect_shows_what_was_understood(tmp_path, capsys):
    data = french()[:120]
    first = data[["NoDur", "RF"]].assign(
        small=data.SMB / 100, price=(100 * (1 + data.NoDur / 100).cumprod()), gone=-99.99
    )
    path = tmp_path / "two.csv"
    path.write_text(
        f"Monthly\n{first.drop(first.index[5]).to_csv()}\nBroken\ndate,x\n1990,1\n1991,one\n"
    )
    inspect(Source(path))
    shown = capsys.readouterr().out
    for expected in (
        "holds 2 tables",
        "119 monthly dates, 1949-01 to 1958-12, 5 columns",
        "cannot be read: .*'one' at 1991",
        "Missing values: 119 of 595",
        "Gaps in the dates: 1949-06",
        "NoDur .* returns, percent",
        "small .* returns, decimal",
        "RF .* risk-free rate",
        "price .* prices",
        "gone .* no values",
    ):
        assert re.search(expected, shown), expected
    with pytest.raises(InputError, match="'one' at 1991"):
        inspect(Source(path), table="broken")


def test_inspect_names_maturities(real_data, capsys):
    inspect(Source(real_data / "jsz_yields.csv"))
    shown = capsys.readouterr().out
    assert "Maturities in months: 6, 12, 24, 36, 60, 84, 120" in shown
    assert "yields, decimal" in shown
