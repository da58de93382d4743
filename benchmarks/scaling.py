"""How the conditional factor model's time and memory grow with assets and with dates.

Writes out/scaling.png. Each size runs in its own process, on simulated data, with short chains that
still keep the default 400 draws of the paths.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import Row
from jaxdapm.results import plotting

ASSETS, DATES = 25, 606
MULTIPLES = (1, 3, 10)

FIT = """
import json, warnings
import jaxdapm as jd
warnings.simplefilter("ignore", jd.ConvergenceWarning)
returns, factors, _ = jd.ConditionalFactorModel.simulate(dates={dates}, assets={assets})
fit = jd.ConditionalFactorModel(returns, factors).sample(draws=100, warmup=50, thin=1)
fit.save({folder!r} + "/fit.nc")
json.dump(fit.settings["sample_seconds"], open({folder!r} + "/seconds", "w"))
"""


def measure(assets: int, dates: int) -> tuple[float, float]:
    """Seconds of sampling, and peak gigabytes."""
    with tempfile.TemporaryDirectory() as folder:
        peak = harness.peak_gigabytes(FIT.format(assets=assets, dates=dates, folder=folder))
        return json.loads(Path(folder, "seconds").read_text()), peak


def run() -> Iterator[Row]:
    base = measure(ASSETS, DATES)
    figure, (time, memory) = plotting.panels(["Time, relative", "Peak memory, GB"], height=2.8)
    for name, size in (
        ("assets", lambda k: (k * ASSETS, DATES)),
        ("dates", lambda k: (ASSETS, k * DATES)),
    ):
        seconds, peaks = zip(base, *(measure(*size(k)) for k in MULTIPLES[1:]), strict=True)
        time.plot(MULTIPLES, [each / base[0] for each in seconds], "o-", label=f"more {name}")
        memory.plot(MULTIPLES, peaks, "o-")
        yield Row(f"Ten times the {name}: time", "ratio", seconds[-1] / base[0], target="≤ 12")
        yield Row(f"Ten times the {name}: memory", "GB", peaks[-1], target="< 4")
    time.plot(MULTIPLES, MULTIPLES, ":", color=plotting.GREY, label="linear")
    for axes in (time, memory):
        axes.set(xlabel=f"multiple of {ASSETS} assets or of {DATES} dates", ylim=0)
    plotting.legend(figure)
    Path("out").mkdir(exist_ok=True)
    Path("out/scaling.png").write_bytes(plotting.png(figure))


if __name__ == "__main__":
    harness.main(run)
