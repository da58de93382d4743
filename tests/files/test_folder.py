"""A writer that fails, is interrupted or is killed at any step leaves one whole result."""

import errno
import itertools
import json
import signal
import subprocess
import sys

import pytest

from jaxdapm.files.folder import PRIVATE, Swap
from jaxdapm.files.lock import Lock

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="forks")

OLD = {
    "fit.nc": "old",
    "report.html": "old",
    "dropped.csv": "old",
    "a/gone.pdf": "old",
    "b/both.pdf": "old",
}
NEW = {
    "fit.nc": "new",
    "report.html": "new",
    "added.csv": "new",
    "b/both.pdf": "new",
    "c/added.pdf": "new",
}
OWN = {"notes.txt": "the user's"}

# A step is any call that Python's audit hooks see and that opens or changes a file. Each trial is a
# fork of one small process, since a fork of the test's own, with JAX's threads, could hang.
TRIALS = """
import errno, itertools, json, os, pathlib, signal, sys
from jaxdapm.files import replacing
from jaxdapm.files.folder import Swap

root, fault, links, before, new = pathlib.Path(sys.argv[1]), *json.loads(sys.argv[2])
STEPS = {"open", "os.rename", "os.link", "os.symlink", "os.remove", "os.mkdir", "os.rmdir"}

def trial(folder, fatal):
    steps = itertools.count()
    def hook(event, _):
        if event in STEPS and next(steps) == fatal:
            if fault == "ENOSPC":
                raise OSError(errno.ENOSPC, "full")
            signal.raise_signal(getattr(signal, fault))
        if event in ("os.link", "os.symlink") and not links:
            raise OSError(errno.EPERM, "no links")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(hook)
    with Swap(folder).staging(["fit.nc", "report.html", "dropped.csv", "a/gone.pdf"]) as stage:
        for name, text in new.items():
            with replacing(stage / name) as temporary:
                temporary.write_text(text)
    return 0 if next(steps) > fatal else 9

for fatal in itertools.count():
    (folder := root / str(fatal)).mkdir()
    for name, text in before.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    if not os.fork():
        try:
            os._exit(trial(folder, fatal))
        finally:
            os._exit(1)
    print(status := os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    if status == 9:
        break
"""


def seen(folder):
    files = (path for path in folder.glob("*") for path in [path, *path.glob("*.pdf")])
    return {p.relative_to(folder).as_posix(): p.read_text() for p in files if p.is_file()}


@pytest.mark.parametrize("old", [OLD, {}], ids=["overwriting", "first"])
@pytest.mark.parametrize("links", [True, False], ids=["links", "no links"])
@pytest.mark.parametrize("fault", ["SIGKILL", "SIGINT", "ENOSPC"])
def test_a_fault_at_each_step_leaves_the_old_result_or_the_new(tmp_path, fault, links, old):
    before, after = old | OWN, NEW | OWN
    command = [sys.executable, "-c", TRIALS, tmp_path, json.dumps([fault, links, before, NEW])]
    statuses = list(map(int, subprocess.check_output(command).split()))
    assert len(statuses) > 25
    outcomes = []
    for step, status in enumerate(statuses):
        found = seen(folder := tmp_path / str(step))
        if fault == "SIGKILL" and not links:
            assert found.items() <= before.items() or found.items() <= after.items()
        else:
            assert found in (before, after), step
        if fault == "ENOSPC":
            assert found == (before if status == 1 else after), step
        Swap(folder).settle()
        outcomes.append(seen(folder))
        assert outcomes[-1] in ([found] if links else [before, after]), step
        left = {path.name for path in folder.rglob("*")} - {PRIVATE}
        wanted = {part for name in outcomes[-1] for part in name.split("/")}
        # The fault may have been in removing the folder that was emptied.
        assert left == wanted or (fault == "ENOSPC" and left == wanted | {"a"})
        assert not any(path.is_symlink() for path in folder.rglob("*"))
    assert before in outcomes and after in outcomes[:-1]
    if fault == "SIGKILL":
        assert set(statuses[:-1]) == {-signal.SIGKILL}
        assert [found for found, _ in itertools.groupby(outcomes)] == [before, after]


def test_a_lock_keeps_others_out_and_dies_with_its_process(tmp_path):
    script = "import sys, pathlib; from jaxdapm.files.lock import Lock\n"
    script += "print(Lock(pathlib.Path(sys.argv[1])).acquire(), flush=True); input()"
    command, lock = [sys.executable, "-c", script, tmp_path / "lock"], Lock(tmp_path / "lock")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"True"
        assert not lock.acquire()
        holder.kill()
    assert lock.acquire()
    lock.release()
    assert not any(tmp_path.iterdir())


def test_a_drive_without_locks_is_still_written(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    lock = Lock(tmp_path / "lock")
    assert lock.acquire()
    lock.release()
