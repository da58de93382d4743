"""`make validate` and `make bench` go on where they stopped, in a small project of their own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from resuming.programs import SKIPPED, tabulate
from resuming.record import Record, digest

TESTS = """
import os, pathlib, pytest

@pytest.fixture(autouse=True)
def logged(request):
    with open("ran", "a") as log:
        log.write(request.node.name[5:] + " ")
    yield
    assert not (request.node.name == "test_untidy" and os.path.exists("broken"))

def test_sound():
    print("coverage 0.95")

@pytest.mark.xfail
def test_known():
    assert False

def test_wrong():
    assert not os.path.exists("broken")

def test_untidy():
    pass

def test_needs_data():
    if os.path.exists("broken"):
        pytest.skip()

def test_killed():
    if os.path.exists("broken"):
        os._exit(9)
"""


@pytest.mark.parametrize("workers", [[], ["-p", "xdist", "-n", "1"]], ids=["alone", "xdist"])
def test_only_what_has_not_passed_runs_again(tmp_path, workers):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests" / "test_it.py").write_text(TESTS)
    (tmp_path / "pytest.ini").touch()
    settings = {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}

    def run():
        (tmp_path / "ran").write_text("")
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-p", "resuming.plugin", *workers],
            cwd=tmp_path,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        return done.returncode, (tmp_path / "ran").read_text().split(), done.stdout

    (tmp_path / "broken").touch()
    status, ran, said = run()
    assert status != 0
    assert len(ran) == 6
    if workers:  # the recorder outlives a worker
        assert "1 passed, 1 xfailed, 1 skipped, 3 failed on this code" in said
    (tmp_path / "broken").unlink()
    assert run()[:2] == (0, ["wrong", "untidy", "needs_data", "killed"])
    status, ran, said = run()
    assert (status, ran) == (0, [])
    assert "5 passed, 1 xfailed, 0 skipped, 0 failed on this code" in said
    (summary,) = tmp_path.glob("out/validate/*/summary.txt")
    assert "test_sound\ncoverage 0.95\n" in summary.read_text()
    if not workers:
        (tmp_path / "tests" / "test_other.py").write_text("def test_new(): pass")
        _, ran, said = run()
        assert not ran
        assert "6 passed, 1 xfailed" in said
        (tmp_path / "tests" / "test_other.py").unlink()
        (tmp_path / "tests" / "test_it.py").write_text(TESTS + "# changed")
        _, ran, said = run()
        assert len(ran) == 6
        assert "5 passed, 1 xfailed" in said


def test_the_digest_follows_code_and_libraries_alone(tmp_path, monkeypatch):
    def after(name):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("Name: new\nVersion: 1")
        return digest(tmp_path, ["code"])

    monkeypatch.syspath_prepend(tmp_path)
    first = after("code/a.py")
    assert after("docs/a.md") == after("code/__pycache__/a.pyc") == after("code/.a.swp") == first
    others = after("code/inner/b.toml"), after("new-1.dist-info/METADATA")
    assert len({first, *others, digest(tmp_path, ["code"], "8 cores")}) == 4


def test_of_a_notebook_only_the_code_counts(tmp_path):
    def of(code, prose, outputs):
        cells = [
            {"cell_type": "code", "source": code, "outputs": outputs},
            {"cell_type": "markdown", "source": prose},
        ]
        (tmp_path / "a.ipynb").write_text(json.dumps({"cells": cells}))
        return digest(tmp_path, ["."])

    assert of("1 + 1", "Two", []) == of(["1 + 1"], "It is two", ["2"]) != of("1 + 2", "Two", [])


def test_benchmarks_resume_into_one_table(tmp_path, capsys):
    def run(row, **statuses):
        commands = {
            name: [sys.executable, "-c", f"print('| {name} {row} |'); raise SystemExit({status})"]
            for name, status in statuses.items()
        }
        return tabulate(Record(tmp_path), commands, "| heading |\n"), capsys.readouterr().out

    sound, said = run("old", a=1, b=0, c=SKIPPED)
    assert not sound
    assert "1 failed: a " in said
    sound, said = run("new", a=0, b=1, c=SKIPPED)
    assert sound
    assert "| heading |\n| a new |\n| b old |\n| c new |\n" in said
    assert (tmp_path / "summary.md").read_text() in said
