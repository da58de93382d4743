"""Programs that print rows of one table, each run until it has passed once."""

import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

from resuming.record import Record

SKIPPED = 77
"""The exit status of a program that cannot run here, as in Automake."""


def tabulate(record: Record, commands: Mapping[str, Sequence[str]], heading: str) -> bool:
    """Run what is left of `commands`, print and store the whole table, and say if none failed."""
    for name, command in commands.items():
        if name in record.named("passed"):
            continue
        print(f"Running {name}", file=sys.stderr, flush=True)
        began, rows = time.monotonic(), []
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            for row in process.stdout or ():
                print(row, end="", file=sys.stderr, flush=True)
                rows.append(row)
        outcome = {0: "passed", SKIPPED: "skipped"}.get(process.returncode, "failed")
        record.add(name, outcome, time.monotonic() - began, "".join(rows))

    entries = [record.entries[name] for name in commands]
    lines = [heading + "".join(entry["printed"] for entry in entries)]
    for outcome in ("passed", "skipped", "failed"):
        alike = [f"{e['name']} ({e['seconds']:.0f} s)" for e in entries if e["outcome"] == outcome]
        if alike:
            lines.append(f"{len(alike)} {outcome}: {', '.join(alike)}.")
    path = record.folder / "summary.md"
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    print("", *lines, f"This is stored in {path}.", sep="\n")
    return all(entry["outcome"] != "failed" for entry in entries)
