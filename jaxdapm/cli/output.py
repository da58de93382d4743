"""A command's output folder."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from jaxdapm.errors import InputError
from jaxdapm.files import replacing

if TYPE_CHECKING:
    from jaxdapm.results.fit import Fit

_WRITTEN = ".tables"
"""Lists the CSV files of the last run, so that a new one can remove those and nothing else."""


def require_free(folder: Path, overwrite: bool) -> None:
    """Before any work, refuse a folder that cannot be written or that holds results."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write into {folder}: {existing} is not a writable folder.")
    patterns = ("fit.nc", "report.html", "tables.tex")
    found = [path.name for pattern in patterns for path in folder.glob(pattern)]
    if found and not overwrite:
        raise InputError(
            f"{folder} already holds {found[0]}. Choose another --out, or give --overwrite."
        )


def write(fit: Fit, folder: Path) -> None:
    """Write the fit first, since all else can be made from it, then the tables and the report."""
    fit.save(folder / "fit.nc")
    listing = folder / _WRITTEN
    for name in listing.read_text().split() if listing.exists() else []:
        (folder / Path(name).name).unlink(missing_ok=True)
    written = []
    for table in {t.name: t for t in fit._chain_tables() + fit._tables() + fit._exports()}.values():
        path = folder / f"{table.name}{table.suffix}"
        while path.exists():  # the user's own file, perhaps an input
            path = path.with_stem(f"{path.stem}_fit")
        written.append(path.name)
        _write_text(listing, "\n".join(written))  # first, or an interruption would disown the file
        table.write(path)
    _write_text(folder / "tables.tex", fit.summary().to_latex())
    fit.report(folder / "report.html")


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
