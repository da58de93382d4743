"""Reading a 200 MB panel, beside `pandas.read_csv` on the clean file.

The wide panel has 5,000 days and 4,200 assets; the long one has a row for each of 5,000 days and
1,600 assets. The untidy copies have a preamble, a footer, semicolons, decimal commas and Windows
line ends. pandas only parses the clean text: it reads no dates and does not make a long table wide.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import harness
from jaxdapm.data.reading.read import read_table

DAYS = 5000
ASSETS = {"wide": 4200, "long": 1600}


def write_panel(path: Path, layout: str, assets: int) -> None:
    """Write returns with six decimals, drawn from a pool of numbers so that writing is quick."""
    random = np.random.default_rng(0)
    pool = np.array([f"{value:.6f}" for value in random.normal(0, 0.02, 100_000)], dtype=object)
    days = pd.bdate_range("2000-01-03", periods=DAYS).strftime("%Y%m%d").tolist()
    names = [str(10_000 + number) for number in range(assets)]
    with path.open("w", newline="") as file:
        if layout == "wide":
            file.write(f"date,{','.join(names)}\n")
            file.writelines(f"{day},{','.join(random.choice(pool, assets))}\n" for day in days)
            return
        file.write("permno,date,ret\n")
        for name in names:
            rows = zip(days, random.choice(pool, DAYS), strict=True)
            file.writelines(f"{name},{day},{value}\n" for day, value in rows)


def write_untidy(clean: Path, path: Path) -> None:
    body = clean.read_bytes().translate(bytes.maketrans(b",.", b";,")).replace(b"\n", b"\r\n")
    path.write_bytes(b"Daily returns\r\n\r\n" + body + b"\r\nCopyright 2024\r\n")


def run() -> Iterator[harness.Row]:
    with tempfile.TemporaryDirectory() as folder:
        clean, untidy, half = (Path(folder, f"{name}.csv") for name in ("clean", "untidy", "half"))
        for layout, assets in ASSETS.items():
            write_panel(clean, layout, assets)
            write_panel(half, layout, assets // 2)
            write_untidy(clean, untidy)
            if not read_table(untidy).equals(read_table(clean)):
                raise AssertionError("The untidy file does not give the clean file's values.")
            peer = harness.seconds(partial(pd.read_csv, clean), repeats=3)
            for path in (clean, untidy):
                what = f"Read the {path.stem} {layout} panel of {path.stat().st_size / 1e6:.0f} MB"
                ours = harness.seconds(partial(read_table, path), repeats=3)
                yield harness.Row(what, "s", ours, peer, "pandas.read_csv", "at least 0.5×")
            ours = harness.seconds(partial(read_table, half), repeats=3)
            yield harness.Row(f"Read a clean {layout} panel of half the size", "s", ours)
            for path, size in ((clean, "the full"), (half, "half the")):
                peak = harness.peak_gigabytes(f"import jaxdapm; jaxdapm.read_table({str(path)!r})")
                yield harness.Row(f"Peak memory, {layout} panel of {size} size", "GB", peak)


if __name__ == "__main__":
    harness.main(run)
