"""A folder of finished work, named by a digest of the code that did it."""

import hashlib
import json
import sys
from collections.abc import Iterable
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

Entry = dict[str, Any]


def stamp(path: Path) -> str:
    """A digest of one file. Of a notebook only the code counts, not its prose or outputs."""
    content = path.read_bytes()
    if path.suffix == ".ipynb":
        cells = json.loads(content)["cells"]
        content = repr(["".join(c["source"]) for c in cells if c["cell_type"] == "code"]).encode()
    return hashlib.sha256(content).hexdigest()


def digest(root: Path, sources: Iterable[str], setting: str = "") -> str:
    """Of the files in these folders of `root`, of every library's version, and of a `setting`.

    Files of tests are left out. None imports another, so each bears on its own tests alone.
    """
    libraries = sorted({f"{each.name} {each.version}" for each in distributions()})
    total = hashlib.sha256(repr((sys.version, libraries, setting)).encode())
    for path in sorted(path for folder in sources for path in (root / folder).rglob("*")):
        name = path.relative_to(root)
        hidden = any(part.startswith((".", "__pycache__")) for part in name.parts)
        if path.is_file() and not hidden and not path.match("test_*.py"):
            total.update(f"{name.as_posix()} {stamp(path)}".encode())
    return total.hexdigest()[:12]


class Record:
    """The last outcome of each piece of work, by name. Each has a file, which is written whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        (folder / "entries").mkdir(parents=True, exist_ok=True)
        stored = (json.loads(path.read_bytes()) for path in folder.glob("entries/*.json"))
        self.entries: dict[str, Entry] = {entry["name"]: entry for entry in stored}

    def named(self, outcome: str) -> list[str]:
        """What ended with this `outcome`, such as "passed"."""
        return sorted(name for name, entry in self.entries.items() if entry["outcome"] == outcome)

    def add(self, name: str, outcome: str, seconds: float, printed: str, **more: str) -> None:
        entry = {"name": name, "outcome": outcome, "seconds": seconds, "printed": printed, **more}
        path = self.folder / "entries" / hashlib.sha256(name.encode()).hexdigest()[:16]
        path.write_text(json.dumps(entry), encoding="utf-8")
        path.replace(path.with_suffix(".json"))
        self.entries[name] = entry
