"""Each slip is named by every family that it applies to, and the warning stays with the result."""

import html
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.cli import runfile
from jaxdapm.cli.app import COMMANDS, app, main
from jaxdapm.cli.commands.demo import DEMOS
from jaxdapm.families.sur.model import factor_choice

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

ROOT = Path(__file__).parents[1]
FRENCH = jd.example_data("french").loc["1963-07":]
TOTAL, BILL = FRENCH.filter(regex=r"^S\dV\d$"), FRENCH["RF"]
EXCESS, FACTORS = TOTAL.sub(BILL, axis="index"), FRENCH[["Mkt-RF", "SMB", "HML"]]
LEVELS = 100 * (1 + FACTORS / 100).cumprod()
CODED = TOTAL.mask((TOTAL.index == "1980-01")[:, None] & (TOTAL.columns == "S3V3"), -99)

# The returns, the factors, the risk-free rate's column, and words of the warning.
SLIPS = {
    "none": (TOTAL, FACTORS.join(BILL), "RF", None),
    "decimal returns": (EXCESS / 100, FACTORS, None, "100 times too small"),
    "decimal factors": (EXCESS, FACTORS / 100, None, "100 times too large"),
    "levels": (EXCESS, LEVELS, None, "index levels"),
    "rate left in": (TOTAL, FACTORS.join(BILL), None, "looks like a risk-free rate"),
    "risky rate": (TOTAL, FACTORS, "SMB", "does not look like a risk-free rate"),
    "twice": (EXCESS, FACTORS.join(BILL), "RF", "subtracted twice"),
    "from Mkt-RF": (TOTAL.join(FACTORS["Mkt-RF"]), FRENCH[["HML", "RF"]], "RF", "twice from"),
    "code": (CODED, FACTORS.join(BILL), "RF", "-99 in 'S3V3'"),
}
MODELS = {
    "betas": jd.ConditionalFactorModel,
    "prices": jd.RiskPriceModel,
    "static prices": partial(jd.RiskPriceModel, prices="static"),
    "fama-macbeth": partial(jd.fama_macbeth, window=None),
    "sur": jd.SURModel,
    "search": jd.compare_factors,
}
WORDS = {
    "betas": "betas {} --factors {}",
    "prices": "prices {} --states {}",
    "fama-macbeth": "fama-macbeth {} --factors {} --full-sample",
    "sur": "sur {} --factors {}",
    "search": "sur {} --factors {} --compare",
}


class Checked(Exception):
    """The inputs have passed their checks, and the costly part would begin."""


@pytest.fixture
def unfitted(monkeypatch):
    """Calls a function up to its fit, and gives what it warned of."""

    def stop(*_, **__):
        raise Checked

    for model in (jd.ConditionalFactorModel, jd.RiskPriceModel, jd.SURModel, jd.TermStructureModel):
        for name in {"sample", "fit"} & set(vars(model)):
            monkeypatch.setattr(model, name, stop)
    monkeypatch.setattr(jd.PredictiveModel, "learn", stop)
    monkeypatch.setattr(factor_choice, "search_groups", stop)

    def heard(function):
        with warnings.catch_warnings(record=True) as caught, suppress(Checked):
            warnings.simplefilter("always")
            function()
        return [str(each.message) for each in caught if each.category is jd.DataWarning]

    return heard


def files(folder, *tables):
    paths = [folder / f"input{number}.csv" for number in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path)
    return paths


def command(words):
    function, bound, _ = app.parse_args(words.split(), exit_on_error=False)
    return function(*bound.args, **bound.kwargs)


def assert_named(heard, words):
    assert any(words in each for each in heard) if words else heard == [], heard


@pytest.mark.parametrize("family", MODELS)
@pytest.mark.parametrize("slip", SLIPS)
def test_in_python(unfitted, family, slip):
    def call(returns, factors, rate):
        if rate:
            returns, factors = jd.excess_returns(returns, factors[rate]), factors.drop(columns=rate)
        MODELS[family](returns, factors)

    *inputs, words = SLIPS[slip]
    assert_named(unfitted(partial(call, *inputs)), words)


@pytest.mark.parametrize("family", WORDS)
@pytest.mark.parametrize("slip", SLIPS)
def test_in_a_command(unfitted, tmp_path, family, slip):
    *tables, rate, words = SLIPS[slip]
    line = WORDS[family].format(*files(tmp_path, *tables)) + f" --risk-free {rate}" * bool(rate)
    assert_named(unfitted(command(line).estimate), words)


def test_a_rate_that_the_choice_of_columns_left_out(unfitted, tmp_path):
    for returns, words in ((TOTAL, "seems not to be subtracted"), (EXCESS, None)):
        paths = files(tmp_path, returns, FACTORS.join(BILL))
        line = WORDS["sur"].format(*paths) + "::columns=Mkt-RF,SMB,HML"
        assert_named(unfitted(command(line).estimate), words)


def test_in_prediction(unfitted, tmp_path):
    market, short = FACTORS[["Mkt-RF"]], BILL.rolling(3).mean().rename("short")
    index = LEVELS["Mkt-RF"].rename("x")
    for predictor, rate, words in (
        (short, "RF", None),
        (index, "RF", "index levels"),
        (short, "SMB", "does not look like a risk-free rate"),
    ):
        paths = files(tmp_path, market.join(FRENCH[rate]), predictor)
        line = "predict {} --predictor {} --units percent --risk-free {}".format(*paths, rate)
        assert_named(unfitted(command(line).estimate), words)
    with pytest.warns(jd.DataWarning, match="index levels"):
        ranked = jd.compare_predictors(market, pd.concat([short, index], axis=1), units="percent")
    assert "index levels" in " ".join(ranked.notes)
    with pytest.raises(jd.InputError, match='Use units="percent"'):
        jd.PredictiveModel(market, short, units="decimal")


RUN_FILES = [path for path in sorted(ROOT.glob("models/*.toml")) if "study" not in path.name]


@pytest.mark.parametrize("path", RUN_FILES, ids=lambda path: path.stem)
@pytest.mark.usefixtures("real_data")
def test_a_run_file_draws_no_warning(unfitted, path):
    assert unfitted(runfile.read(path, COMMANDS, {}).estimate) == []


@pytest.mark.parametrize("family", DEMOS)
def test_a_demo_draws_no_warning(unfitted, family):
    assert unfitted(partial(DEMOS[family], False)) == []


def test_no_publishers_file_draws_a_warning(unfitted, real_data):
    paths = [path for path in real_data.iterdir() if path.suffix not in (".md", ".mat")]
    assert paths
    assert [each for path in paths for each in unfitted(partial(jd.read_table, path))] == []


def assert_kept(fit, words, folder):
    fit.save(folder / "kept.nc")
    loaded = jd.load(folder / "kept.nc")
    assert any(words in note for note in loaded.notes)
    assert words in " ".join(str(loaded.summary()).split())


LATER = jd.example_data("french").loc["2005"]
NEW_RETURNS = LATER[["S1V1", "S3V3", "S5V5"]].sub(LATER["RF"], axis="index")
NEW_MARKET = LATER[["Mkt-RF"]]


@pytest.mark.parametrize("scale", [0.01, 100])
@pytest.mark.parametrize(
    ("kind", "call"),
    [
        ("betas", lambda fit, scale: fit.forecast(factors=scale * NEW_MARKET)),
        ("betas", lambda fit, scale: fit.log_predictive(scale * NEW_RETURNS, NEW_MARKET)),
        ("betas", lambda fit, scale: fit.log_predictive(NEW_RETURNS, scale * NEW_MARKET)),
        ("sur", lambda fit, scale: fit.predict(scale * NEW_MARKET)),
        ("sur", lambda fit, scale: fit.log_predictive(scale * NEW_RETURNS, NEW_MARKET)),
        ("sur", lambda fit, scale: fit.log_predictive(NEW_RETURNS, scale * NEW_MARKET)),
    ],
)
def test_later_data_in_other_units(kind, call, scale):
    fit = jd.load(ROOT / "tests" / "stored" / f"{kind}-1.nc")
    with pytest.warns(jd.DataWarning, match="units seem to differ"):
        call(fit, scale)
    assert any("units seem to differ" in note for note in fit.notes)


@pytest.mark.parametrize("scale", [0.01, 100])
def test_later_yields_and_returns_in_other_units(scale, tmp_path):
    fit = jd.load(ROOT / "tests" / "stored" / "yields-1.nc")
    with pytest.warns(jd.DataWarning):
        assert_kept(fit.apply(scale * fit.yields), "units seem to differ", tmp_path)
    fit = jd.load(ROOT / "tests" / "stored" / "predict-1.nc")
    with pytest.raises(jd.InputError, match="in the fit's units"):
        fit.update(scale * NEW_MARKET, LATER["RF"])


SHORT, FLAGS = {"draws": 20, "warmup": 20, "chains": 2}, " --draws 20 --warmup 20 --chains 2"
# In Python, from returns in decimals, a factor in percent and yields; and the same as a command.
FITS = {
    "betas": (
        lambda returns, factor, _: jd.ConditionalFactorModel(returns, factor).sample(**SHORT),
        WORDS["betas"] + FLAGS,
    ),
    "prices": (
        lambda returns, factor, _: jd.RiskPriceModel(returns, factor).fit(),
        WORDS["prices"],
    ),
    "fama-macbeth": (lambda *inputs: MODELS["fama-macbeth"](*inputs[:2]), WORDS["fama-macbeth"]),
    "sur": (
        lambda returns, factor, _: jd.SURModel(returns, factor).sample(**SHORT),
        WORDS["sur"] + FLAGS,
    ),
    "predict": (
        lambda returns, factor, _: jd.PredictiveModel(
            returns["S3V3"], factor, variant="cv", units="decimal"
        ).learn(),
        "predict {}::columns=S3V3 --predictor {} --units decimal --variant cv",
    ),
    "yields": (
        lambda *inputs: jd.TermStructureModel(inputs[2], 2, units="percent").fit(),
        "yields {2} --units percent --factors 2 --method mle",
    ),
}
SLOW = ("betas", "predict", "yields")


@pytest.mark.parametrize(
    "family", [pytest.param(name, marks=[pytest.mark.validate] * (name in SLOW)) for name in FITS]
)
def test_a_warning_reaches_the_report_and_the_saved_fit(tmp_path, capsys, family):
    returns = EXCESS.loc["2000":"2004", ["S1V1", "S3V3", "S5V5"]] / 100
    yields = jd.load(ROOT / "tests" / "stored" / "yields-1.nc").yields.add_suffix("m")
    others = FACTORS.loc[returns.index, ["Mkt-RF"]], yields.set_axis(returns.index)
    paths = files(tmp_path, returns, *(each.assign(remark="checked") for each in others))
    in_python, line = FITS[family]
    with warnings.catch_warnings(action="ignore"):
        fit = in_python(*map(jd.read_table, paths))
    with warnings.catch_warnings(action="always"):
        assert main([*line.format(*paths).split(), "--out", str(tmp_path / "out")]) == 0
    said = capsys.readouterr()
    for words in ["Left out 'remark'"] + ["100 times too small"] * ("--units" not in line):
        assert_kept(fit, words, tmp_path)
        assert said.err.count(words) == 1
        assert words in " ".join(said.out.split())
        assert words in html.unescape((tmp_path / "out" / "report.html").read_text("utf-8"))
        assert words in " ".join(jd.load(tmp_path / "out" / "fit.nc").notes)


def test_polars_frames_give_the_same_fit(unfitted):
    polars = pytest.importorskip("polars")

    def convert(frame):
        return polars.from_pandas(frame.to_timestamp().reset_index())

    # The factors start earlier, so only their dates can match them to the returns.
    returns, factors = convert(EXCESS["1990":]), convert(FACTORS)
    for make in MODELS.values():
        assert unfitted(partial(make, returns, factors)) == []
    np.testing.assert_array_equal(
        *(
            jd.fama_macbeth(*pair, window=None).prices
            for pair in ((returns, factors), (EXCESS["1990":], FACTORS))
        )
    )
    jd.PredictiveModel(returns.select("date", "S3V3"), convert(FRENCH[["RF"]]), units="percent")
    jd.TermStructureModel(convert(jd.TermStructureModel.simulate()[0]), units="percent")
