"""The commands take the same words in the same way."""

import dataclasses
import typing
from pathlib import Path

import pytest

import jaxdapm as jd
from jaxdapm.cli import lists, runfile
from jaxdapm.cli.app import COMMANDS, app, main
from jaxdapm.cli.inputs import Source

DATA = jd.example_data().loc["1990":"1999"]
SUR = "sur returns.csv --factors factors.csv"
PRICES = "prices returns.csv --states factors.csv --risk-free RF --prices static"
PREDICT = "predict factors.csv::columns=Mkt-RF --predictor smb.csv --units percent --variant cv"
YIELDS = "yields yields.csv --units percent --factors 2"


class Reached(Exception):
    """Stops a command where it calls the library, and carries the call."""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA[["NoDur", "Durbl", "Hlth"]].to_csv("returns.csv")
    DATA[["Mkt-RF", "HML", "RF"]].to_csv("factors.csv")
    DATA[["SMB"]].to_csv("smb.csv")
    DATA[["RF"]].rename(columns={"RF": "cash"}).to_csv("cash.csv")


def parse(line):
    name, *words = line.split()
    function, bound, _ = app.parse_args([name, *lists.spell_out(COMMANDS[name], words)])
    return function(*bound.args, **bound.kwargs)


def call_of(line, owner, method, monkeypatch):
    def stop(*arguments, **options):
        raise Reached(arguments, options)

    monkeypatch.setattr(owner, method, stop)
    with pytest.raises(Reached) as reached:
        parse(line).estimate()
    return reached.value.args


@pytest.mark.parametrize(
    ("start", "flag", "words", "expected"),
    [
        (SUR, "nu", "3 5 8", [3, 5, 8]),
        (SUR, "coef-mean", "0 -1 1", [0, -1, 1]),
        (PREDICT, "horizons", "1 12", [1, 12]),
        (PREDICT, "bounds", "-1 2", (-1, 2)),
        (PREDICT, "compare", "sv cv-cm", ["sv", "cv-cm"]),
        (YIELDS, "free", "level:const level:slope", ["level:const", "level:slope"]),
        ("study prices", "dates", "100 200", [100, 200]),
    ],
)
def test_a_list_takes_spaces_or_commas(start, flag, words, expected):
    key, name = flag.replace("-", "_"), start.split()[0]
    required = {"sur": ["factors"], "predict": ["returns", "predictor"], "yields": ["yields"]}
    keys = dict.fromkeys(required.get(name, []), "a.csv") | {"command": name}
    keys |= {"study": {"study": "prices"}, "sur": {}}.get(name, {"units": "percent"})
    Path("run.toml").write_text("\n".join(f'{k} = "{v}"' for k, v in keys.items()))
    for given in (f"--{flag} {words}", f"--{flag} {words.replace(' ', ',')}", f"--{flag}={words}"):
        assert getattr(parse(f"{start} {given} --quiet"), key) == expected
        from_file = runfile.read(Path("run.toml"), COMMANDS, runfile.overrides(given.split()))
        assert getattr(from_file, key) == expected


def test_a_list_of_names_leaves_a_later_file_and_a_comma_in_a_name_alone():
    for words in ("--always A B", "--always A --always B"):
        command = parse(f"sur --factors factors.csv {words} returns.csv")
        assert (command.always, command.returns) == (["A", "B"], Source("returns.csv"))
    assert parse("sur --factors factors.csv --nu 5 returns.csv").nu == 5
    assert lists.columns(["a,b", "c,d"], ["a,b", "c", "d"]) == ["a,b", "c", "d"]
    command = parse("betas returns.csv --factors factors.csv --hyperparameters.level 1 3 2")
    assert command.hyperparameters == {"level": "1,3,2"}


@pytest.mark.parametrize(
    "words",
    [
        "factors.csv --risk-free rf",
        "factors.csv --risk-free factors.csv",
        "factors.csv::columns=Mkt-RF,HML --risk-free RF",
        "factors.csv::columns=Mkt-RF,HML --risk-free cash.csv",
    ],
)
@pytest.mark.parametrize(
    ("start", "model"),
    [
        ("betas returns.csv --factors", "ConditionalFactorModel"),
        ("sur returns.csv --factors", "SURModel"),
        ("prices returns.csv --states", "RiskPriceModel"),
    ],
)
def test_the_risk_free_rate_is_a_column_or_a_file(start, model, words, monkeypatch):
    (_, returns, factors), _ = call_of(
        f"{start} {words}", getattr(jd, model), "__init__", monkeypatch
    )
    assert returns["NoDur"].tolist() == pytest.approx((DATA["NoDur"] - DATA["RF"]).tolist())
    assert list(factors) == ["Mkt-RF", "HML"]


@pytest.mark.parametrize("rate", ["--risk-free RF", "--risk-free cash.csv", "--bill cash.csv"])
def test_the_bill_is_a_column_or_a_file(rate, monkeypatch):
    from jaxdapm.studies import run

    line = "study predictability --returns factors.csv::columns=Mkt-RF --predictors smb.csv"
    _, options = call_of(f"{line} {rate}", run, "ready_study", monkeypatch)
    assert options["bill"].tolist() == DATA["RF"].tolist()


def test_a_risk_free_rate_that_is_missing_or_forgotten_is_named(capsys, monkeypatch):
    assert main(f"{SUR} --risk-free RFF".split()) == 2
    assert "Did you mean 'RF'" in capsys.readouterr().err
    assert main(f"{SUR} --risk-free returns.csv".split()) == 2
    assert "must be one column" in capsys.readouterr().err
    with pytest.warns(jd.DataWarning, match="--risk-free RF"):
        call_of(SUR, jd.SURModel, "__init__", monkeypatch)


def test_both_spellings_of_a_method_reach_it(monkeypatch):
    jd.TermStructureModel.simulate(dates=60)[0].to_csv("yields.csv")
    for word in ("ml", "mle"):
        _, options = call_of(f"{PRICES} --method {word}", jd.RiskPriceModel, "fit", monkeypatch)
        assert options["method"] in ("ml", "mle")
        call_of(f"{YIELDS} --method {word}", jd.TermStructureModel, "fit", monkeypatch)
    for flag in ("--method", "--sampler"):
        call_of(f"{PRICES} {flag} nuts", jd.RiskPriceModel, "sample", monkeypatch)


@pytest.mark.parametrize(
    ("line", "model", "name"),
    [
        (f"{PRICES} --draws 10", "RiskPriceModel", "draws"),
        (f"{PRICES} --resamples 50", "RiskPriceModel", "resamples"),
        (f"{PRICES} --sampler nuts --covariance robust", "RiskPriceModel", "covariance"),
        (f"{SUR} --risk-free RF --always HML", "SURModel", "always"),
        ("yields smb.csv --units percent --method ml --g 3", "TermStructureModel", "g"),
    ],
)
def test_an_option_that_would_do_nothing_is_warned_of(line, model, name, monkeypatch):
    with pytest.warns(jd.DataWarning, match=f"{name} has no effect"):
        call_of(line, getattr(jd, model), "__init__", monkeypatch)


def test_so_is_one_of_an_exact_variant_or_of_another_study(monkeypatch):
    from jaxdapm.studies import run

    with pytest.warns(jd.DataWarning, match="particles has no effect on cv"):
        call_of(
            f"{PREDICT} --risk-free RF --particles 200", jd.PredictiveModel, "learn", monkeypatch
        )
    with pytest.warns(jd.DataWarning, match="particles has no effect on the betas study"):
        _, options = call_of("study betas --particles 10", run, "ready_study", monkeypatch)
    assert "particles" not in options


def test_traded_factors_need_no_returns(capsys):
    line = "sur --factors factors.csv --risk-free RF --errors normal"
    assert main(line.split()) == 2
    assert "Give a file of returns" in capsys.readouterr().err
    assert main(f"{line} --traded --quiet".split()) == 0
    assert "HML" in Path("out/sur/report.html").read_text()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_default(name):
    """Cyclopts prints a default that is a value. The text must give any other, but for a file's."""
    hints, silent = typing.get_type_hints(COMMANDS[name]), []
    described = {
        a.field_info.name: a for a in app[name].assemble_argument_collection(parse_docstring=True)
    }
    for field in dataclasses.fields(COMMANDS[name]):
        hint, argument = hints[field.name], described[field.name]
        hidden = field.default is None or field.default_factory is not dataclasses.MISSING
        hidden |= argument.parameter.show_default is False and hint is not bool
        is_file = {Source, Path} & {hint, *typing.get_args(hint)}
        if (
            hidden
            and not is_file
            and "by default" not in " ".join(argument.parameter.help.lower().split())
        ):
            silent.append(field.name)
    assert silent == []
