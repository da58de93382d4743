import html
import os
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.cli import output, runfile
from jaxdapm.cli.app import COMMANDS, app, main
from jaxdapm.cli.commands.betas import _numbers

MODELS = Path(__file__).parents[3] / "models"
RUN = """
command = "betas"
returns = "returns.csv"
factors = "factors.csv"
risk_free = "rf"
start = 1990
end = "1994-12"
draws = 10
warmup = 10
chains = 1
"""
FLAGS = "betas returns.csv --factors factors.csv --risk-free RF --start 1990-01 --end 199412"
FLAGS += " --draws 10 --warmup 10 --chains 1 --out out"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = jd.example_data("french").loc["1989":"1995"]
    data[["S1V1", "S3V3", "S5V5"]].to_csv("returns.csv")
    data[["Mkt-RF", "RF"]].to_csv("factors.csv")
    Path("run.toml").write_text(RUN)
    return data


def printed(report):
    blocks = re.findall(r"<pre>(.*?)</pre>", Path(report).read_text(), re.DOTALL)
    return [html.unescape(re.sub(r"</?span>", "", block)) for block in blocks]


def error_line(capsys):
    lines = [
        line for line in capsys.readouterr().err.splitlines() if not line.startswith("warning")
    ]
    assert len(lines) == 1
    assert not Path("out").exists()
    return lines[0]


def test_the_command_the_run_file_and_the_library_agree(files, capsys, monkeypatch):
    files[["RF"]].to_csv("rates.csv")
    extras = (
        " --holdout 12 --restriction.Mkt-RF 1 --instruments rates.csv --future-factors factors.csv"
    )
    assert main((FLAGS + extras).replace("199412", "199512").split()) == 0
    shown = capsys.readouterr()
    assert shown.out.startswith("Not converged")
    assert shown.out.count("-----\n") == 1 and "..." not in shown.out
    assert max(map(len, shown.out.splitlines())) <= 100
    assert "warning: Not converged" in shown.err
    tables = {path.stem for path in Path("out").glob("*.csv")}
    assert {"paths", "alpha_test", "risk_premia", "variance_ratios", "forecast_returns"} < tables
    assert {"log_predictive", "restriction_test", "inefficiency", "geweke"} < tables
    by_flags = jd.load("out/fit.nc")
    assert Path("out/figures/forecast_returns.pdf").exists()
    page = html.unescape(Path("out/report.html").read_text())
    assert "(S1V1, S3V3 and S5V5) from returns.csv; less the risk-free rate RF of factors" in page
    assert "Units: percent" in page
    with monkeypatch.context() as patch:  # with no figures, for speed
        patch.setattr(output, "write", lambda fit, to: fit.save(to / "fit.nc"))
        assert main([*shlex.split(printed("out/report.html")[0])[1:], "--quiet"]) == 0
    repeated = jd.load("out/repeated")
    assert repeated.posterior.equals(by_flags.posterior)
    assert str(repeated.summary()) == str(by_flags.summary())

    assert main(["run", "run.toml", "--out", "out"]) == 2
    assert "already holds fit.nc" in capsys.readouterr().err
    Path("out/mine.csv").write_text("mine")
    assert main(["run", "run.toml", "--out", "out", "--overwrite", "--quiet"]) == 0
    assert printed("out/report.html") == ["jaxdapm run run.toml --out out/repeated", RUN.strip()]
    assert not Path("out/figures/forecast_returns.pdf").exists()
    assert capsys.readouterr().out == ""
    assert Path("out/mine.csv").exists()
    assert not Path("out/log_predictive.csv").exists()
    assert jd.load("out/fit.nc").posterior.equals(by_flags.posterior)

    data = files.loc["1990":"1994"]
    model = jd.ConditionalFactorModel(
        data[["S1V1", "S3V3", "S5V5"]].sub(data["RF"], axis=0), data["Mkt-RF"]
    )
    with warnings.catch_warnings(action="ignore"):
        assert model.sample(draws=10, warmup=10, chains=1).posterior.equals(by_flags.posterior)
    assert len(pd.read_csv("out/paths.csv")) == 60 * 3 * 3

    assert main(["report", "out"]) == 2
    assert main(["report", "out/fit.nc", "--out", "again.html", "--figures", "out/figures"]) == 2
    assert main(["report", "out/fit.nc", "--out", "again.html", "--figures", "pdf"]) == 0
    assert Path("pdf/alphas.pdf").read_bytes() == Path("out/figures/alphas.pdf").read_bytes()
    assert "Conditional factor model" in Path("again.html").read_text()


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (None, "--end 1990-06", "Too few dates"),
        (lambda f: f.set_axis(f.index + 240), "", "factors.csv"),
        (lambda f: f.assign(flat=1.0), "", "'flat'"),
        (lambda f: f.assign(twice=2 * f["Mkt-RF"]), "", "'twice'"),
        (lambda f: f.replace(f.iloc[20, 0], float("inf")), "", "1990-09"),
        (lambda f: f.replace(f.iloc[20, 0], "oops"), "", "oops"),
        (None, "--draws 0", "draws must be"),
        (None, "--draws many", "--draws"),
        (None, "--betas walk", "--betas"),
        (None, "--restriction.market 1", "no column 'market'"),
        (None, "--hyperparameters.levle 2", "Did you mean 'level'"),
        (None, "--forecast 1000000000", "can be 50,000 dates"),
        (None, "--backtest 1993-01 --refit 1000000000", "refit counts dates"),
        (None, "--backtest 1993-01 --window 1000000000", "Shorten the window"),
        (None, "--backtest 1990-03", "Start the backtest later"),
        (None, "--sharpe-ratio 1000000000", "sharpe_ratio"),
        (None, "--holdout 600", "only 60 dates"),
        (None, "--out factors.csv/inside", "not a writable folder"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(files, capsys, change, flags, message):
    if change:
        change(files[["Mkt-RF", "RF"]]).to_csv("factors.csv")
    words, given = FLAGS.split(), flags.split()
    if given and given[0] in words:
        del words[words.index(given[0]) : words.index(given[0]) + 2]
    assert main(words + given) == 2
    assert message in error_line(capsys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RUN + "seeds = 1", "Unknown key 'seeds' in run.toml. Did you mean 'seed'?"),
        (RUN + "seed = 'one'", "seed cannot be 'one'"),
        (RUN + "checkpoint = 3", "checkpoint cannot be 3"),
        (RUN + "errors = 'students'", "Did you mean 'student'?"),
        (RUN + "seed = ", "not valid TOML"),
        (RUN.replace('"betas"', '"beta"'), "Did you mean 'betas'?"),
        (RUN.replace('factors = "factors.csv"', ""), "lacks the key 'factors'"),
        (RUN.replace('command = "betas"', ""), "needs a line such as command"),
    ],
)
def test_a_bad_run_file_is_refused_with_the_remedy(capsys, text, message):
    Path("run.toml").write_text(text)
    assert main(["run", "run.toml"]) == 2
    assert message in error_line(capsys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_run_file_saved_on_windows_reads_the_same(encoding):
    expected = runfile.read(Path("run.toml"), COMMANDS, {"seed": "3"})
    Path("run.toml").write_text(RUN, encoding=encoding, newline="\r\n")
    assert runfile.read(Path("run.toml"), COMMANDS, {"seed": "3"}) == expected
    assert expected.seed == 3


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.name)
def test_every_shipped_run_file_names_a_command_and_its_keys(path):
    assert runfile.read(path, COMMANDS, {}).out == Path("out", path.stem)


@pytest.mark.parametrize(
    "code",
    [
        "from jaxdapm.cli.app import main; main(['--help']); main(['betas', '--help']);"
        "assert not {'jax', 'pandas'} & set(sys.modules)",
        "import jax, os; before = dict(jax.config.values), dict(os.environ);"
        "from jaxdapm import *;"
        "assert (dict(jax.config.values), dict(os.environ)) == before;"
        "assert not {'arviz', 'matplotlib'} & set(sys.modules)",
        "import jaxdapm.families.betas.report.sections; assert 'scipy.stats' not in sys.modules",
    ],
    ids=["help needs no JAX", "importing changes no setting", "betas need no scipy.stats"],
)
def test_imports_are_light(code):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; {code}"], env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_flags_after_a_run_file_mean_what_they_mean_after_the_command():
    flags = "--keep-paths 9 --sensitivity --restriction.Mkt-RF -1 --hyperparameters.level 1.5,3,2"
    function, bound, _ = app.parse_args(f"{FLAGS} {flags}".split())
    direct = function(*bound.args, **bound.kwargs)
    by_file = runfile.read(Path("run.toml"), COMMANDS, runfile.overrides(flags.split()))
    for command in (direct, by_file):
        assert (command.keep_paths, command.sensitivity) == (9, True)
        assert command.restriction == {"Mkt-RF": -1}
        assert _numbers(command.hyperparameters) == {"level": [1.5, 3, 2]}


def test_a_result_under_the_home_folder_is_not_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("fit.nc").write_text("earlier")
    assert main(["run", "run.toml", "--out=~"]) == 2
    assert "already holds fit.nc" in error_line(capsys)
