"""A command never loses its run, nor an earlier result."""

import errno
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import jaxdapm as jd
from jaxdapm.cli import output, runfile
from jaxdapm.cli.app import COMMANDS, main
from jaxdapm.cli.commands.sur import Sur
from jaxdapm.inference.runner.chains import Group
from jaxdapm.results import storage
from jaxdapm.results.fit import Fit
from jaxdapm.results.tables import Table

DATA = jd.example_data().loc["1990":"1994"]
STORED = Path(__file__).parents[1] / "stored" / "custom-1.nc"
SUR = "sur returns.csv --factors factors.csv --out out --draws 600 --warmup 10 --chains 1"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def report(fit, path, figures):
    """With nothing drawn, for speed."""
    path.write_text("a report")
    (figures := figures or path.with_name("figures")).mkdir()
    for name in fit.settings.get("figures", ["alphas"]):
        (figures / f"{name}.pdf").write_text(f"drawn {fit.notes}")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "home"))
    DATA[["S1V1", "S3V3", "S5V5"]].to_csv("returns.csv")
    DATA[["Mkt-RF"]].to_csv("factors.csv")
    monkeypatch.setattr(Fit, "report", report)


@pytest.fixture
def fit(monkeypatch):
    """What the command estimates, at no cost."""
    monkeypatch.setattr(Sur, "estimate", lambda _: stored)
    stored = jd.load(STORED)
    return stored


def run(flags=""):
    return main(f"{SUR} {flags}".split())


def contents(folder="out"):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes()
        for p in Path(folder).rglob("*")
        if not p.is_dir()
    }


def kept(message):
    return jd.load(re.search(r"kept.* in (\S+)$", message.strip())[1])


def fail(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    "step", [(Table, "write"), (output, "_write_text"), (Fit, "report"), (output.Swap, "_commit")]
)
def test_a_failed_overwrite_leaves_the_old_result_and_keeps_the_new_fit(
    fit, step, monkeypatch, capsys
):
    assert run() == 0
    before, fit.notes = contents(), ("the second",)
    monkeypatch.setattr(*step, fail)
    assert run("--overwrite") == 1
    message = capsys.readouterr().err
    assert "Cannot write the result into out: No space left" in message
    assert contents() == before
    assert kept(message).notes == ("the second",)


def test_figures_replace_the_last_runs_and_never_the_users_own(fit):
    Path("out/figures").mkdir(parents=True)
    Path("out/figures/alphas.pdf").write_text("mine")
    for names, written in ((["alphas", "betas"], ["alphas_fit", "betas"]), (["x"], ["x"])):
        fit.settings["figures"] = names
        assert run("--overwrite") == 0
        assert sorted(path.stem for path in Path("out/figures").iterdir()) == ["alphas", *written]
        assert Path("out/figures/alphas.pdf").read_text() == "mine"


@posix
def test_figures_go_round_a_link_or_a_file_of_that_name(fit):
    Path("paper").mkdir()
    Path("out").mkdir()
    Path("out/figures").symlink_to("../paper")
    Path("out/figures_fit").write_text("mine")
    assert run() == run("--overwrite") == 0
    assert [path.name for path in Path("out/figures_fit_fit").iterdir()] == ["alphas.pdf"]
    assert not any(Path("paper").iterdir())


def test_a_bug_in_the_report_does_not_cost_the_fit(fit, monkeypatch):
    monkeypatch.setattr(Fit, "report", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError) as raised:
        run()
    assert kept(raised.value.__notes__[0]).posterior.equals(fit.posterior)
    assert not Path("out").exists()


def test_with_no_room_anywhere_it_says_so_and_leaves_nothing(fit, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(storage, "write", fail)
    assert run() == 1
    assert "Make room" in capsys.readouterr().err
    assert not [*tmp_path.rglob("*kept*"), *tmp_path.glob("out")]


@pytest.mark.parametrize("flags", ["", "--overwrite"])
def test_a_second_run_into_a_folder_in_use_is_refused_before_it_works(
    fit, flags, monkeypatch, capsys
):
    statuses = []
    monkeypatch.setattr(Sur, "estimate", lambda _: statuses.append(run(flags)) or fit)
    assert (run(), statuses) == (0, [2])
    assert "Another run is writing into out" in capsys.readouterr().err


def test_a_result_that_appears_during_the_run_is_not_replaced(fit, monkeypatch, capsys):
    monkeypatch.setattr(Sur, "estimate", lambda _: Path("out/fit.nc").write_text("theirs") and fit)
    assert run() == 1
    assert contents() == {"fit.nc": b"theirs"}
    assert kept(capsys.readouterr().err).posterior.equals(fit.posterior)


@posix
def test_under_a_limit_on_file_size_python_and_the_command_live_and_keep_the_fit():
    script = f"""
import resource, sys, jaxdapm as jd
from jaxdapm.cli.app import COMMANDS, main
fit = jd.load({str(STORED)!r})
COMMANDS["sur"].estimate = lambda _: fit
type(fit).report = lambda *_, **__: None
fit.summary()
hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, hard))
import jax; jax.config.update("jax_enable_compilation_cache", False)
try:
    fit.save("own.nc")
except jd.InputError as error:
    print(error)
status = main({SUR!r}.split())
resource.setrlimit(resource.RLIMIT_FSIZE, (hard, hard))
fit.save("elsewhere.nc")
sys.exit(status)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "Cannot write own.nc: File too large.\n")
    assert len(done.stderr.splitlines()) == 1 and "kept in parts" in done.stderr
    assert kept(done.stderr).posterior.equals(jd.load("elsewhere.nc").posterior)
    assert not [*Path().glob("*own*"), *Path().glob("out")]
    assert main(["report", done.stderr.split()[-1]]) == 0


class Chunks:
    """Counts the steps of all chains, and can act once before a chunk."""

    def __init__(self, monkeypatch):
        self.steps, self.after, self.action, advance = 0, 0, None, Group.advance

        def counted(group):
            if self.action and self.steps > self.after:
                action, self.action = self.action, None
                action()
            self.steps += (steps := advance(group))
            return steps

        monkeypatch.setattr(Group, "advance", counted)


def interrupt():
    raise KeyboardInterrupt


@posix
@pytest.mark.parametrize(
    ("action", "status"), [(interrupt, 130), (lambda: os.kill(os.getpid(), signal.SIGTERM), 143)]
)
def test_a_stopped_command_resumes_though_no_checkpoint_was_asked_for(
    action, status, monkeypatch, capsys
):
    chunks = Chunks(monkeypatch)
    chunks.action = action
    assert run("--quiet") == status
    assert 0 < chunks.steps < 610
    assert [path.name for path in Path("out").iterdir()] == [".jaxdapm"]
    assert run() == 0
    assert "Resuming from" in capsys.readouterr().err
    assert chunks.steps == 610
    assert not Path("out/.jaxdapm").exists()
    unbroken = jd.SURModel(*map(jd.read_table, ("returns.csv", "factors.csv")))
    assert jd.load("out").posterior.equals(
        unbroken.sample(draws=600, warmup=10, chains=1).posterior
    )


def test_other_data_start_afresh_and_other_settings_keep_their_checkpoint(monkeypatch, capsys):
    chunks = Chunks(monkeypatch)
    for flags in ("", "--seed 1"):
        chunks.steps, chunks.action = 0, interrupt
        assert run(flags) == 130
    (2 * DATA[["Mkt-RF"]]).to_csv("factors.csv")
    chunks.steps = 0
    assert (run(), chunks.steps) == (0, 610)
    (left,) = Path("out/.jaxdapm/unfinished").iterdir()
    said = capsys.readouterr().err
    assert "Passing it over" in said and f"{left} holds an unfinished run" in said


def test_the_draws_outlive_a_folder_that_becomes_unusable(monkeypatch, capsys):
    chunks = Chunks(monkeypatch)
    chunks.action = lambda: (Path("out").rename("moved"), Path("out").write_text("a file"))
    assert run() == 1
    said = capsys.readouterr().err
    assert said.count("The run goes on") == 1 and "not a writable folder" in said
    assert kept(said).posterior.sizes["draw"] == 600


@pytest.mark.parametrize("named", ["", "--checkpoint saved"])
def test_an_interrupted_sensitivity_analysis_resumes(named, monkeypatch):
    from jaxdapm.families.betas import ConditionalFactorFit

    line = "betas returns.csv --factors factors.csv --draws 10 --warmup 10 --chains 1 --out out"
    words, paths = f"{line} --sensitivity {named} --quiet".split(), []

    def refit(_, checkpoint, **__):
        paths.append(checkpoint)
        if len(paths) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(ConditionalFactorFit, "prior_sensitivity", refit)
    monkeypatch.setattr(output, "write", lambda fit, folder: fit.save(folder / "fit.nc"))
    assert main(words) == 130
    assert paths[0].is_file() and not Path("out/fit.nc").exists()
    assert main(words) == 0
    assert paths[1] == paths[0] and paths[0].exists() == bool(named)


def test_a_flag_for_the_length_displaces_the_run_files_other_way_to_set_it():
    for key, flag in (("draws", "ess"), ("ess", "draws")):
        Path("run.toml").write_text(f'command = "sur"\nfactors = "factors.csv"\n{key} = 500')
        assert runfile.read(Path("run.toml"), COMMANDS, {}).sampling_options()[key] == 500
        options = runfile.read(Path("run.toml"), COMMANDS, {flag: "900"}).sampling_options()
        assert options[flag] == 900 and key not in options
