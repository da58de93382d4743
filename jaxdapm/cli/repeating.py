"""The words that repeat a command, for its report."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from jaxdapm.cli import runfile

AGAIN = "out/repeated"
"""Where the printed command writes, so that it leaves the first result alone."""

_SWITCHES = ("--overwrite", "--quiet")
_PLACES = ("--out", "--checkpoint", "--scheduler", "--workers")
"""They change no number, and name what the reader does not have."""


def record(arguments: Sequence[str], run_file: Path | None) -> dict[str, str]:
    """The command as it was typed, and the text of its run file, which may change or be lost."""
    words, rest = ["jaxdapm"], iter(arguments)
    for word in rest:
        if word in _PLACES:
            next(rest, None)
        elif word.partition("=")[0] not in (*_SWITCHES, *_PLACES):
            words.append(word)
    words += ["--out", AGAIN]
    found = {"command": subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)}
    return found | ({"run_file": runfile.text(run_file).strip()} if run_file else {})
