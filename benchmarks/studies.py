"""Studies beside a loop of single fits of as many data sets, and their peak memory.

The loop is what a user would write: a model and a fit for each data set, which is simulated
beforehand and not timed. Its chains are as long as the study's. Both sides are compiled first.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks import harness
from benchmarks.harness import Row
from jaxdapm.inference.runtime.process import prepare

SCHEDULE = {"draws": 1000, "warmup": 1000, "thin": 5}


def example() -> dict[str, Any]:
    """Twenty-one portfolios and three factors."""
    from jaxdapm.data.examples import french

    data = french().iloc[-457:]
    returns = data.filter(regex=r"^S\dV\d$").join(data.loc[:, "NoDur":"Other"])
    return {"returns": returns.sub(data["RF"], axis=0), "states": data[["Mkt-RF", "SMB", "HML"]]}


def peak_memory(replications: int) -> float:
    """Of a process that runs a risk-price study, in GB. Each data set takes 0.4 MB."""
    return harness.peak_gigabytes(
        "from benchmarks.studies import example, prepare; prepare()\n"
        "from jaxdapm.studies.run import ready_study\n"
        f"ready_study('prices', **example(), dates=2000, estimators='fgls', {replications=})"
    )


def _rates(work: Callable[[], Any], fits: int) -> tuple[float, float]:
    """Fits for each second of wall time, and of CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return fits / (time.perf_counter() - wall), fits / (time.process_time() - cpu)


def _compare(what: str, study: Callable, fits: int, fit: Callable, samples: list) -> Iterator[Row]:
    study()
    fit(samples[0])
    ours, loop = _rates(study, fits), _rates(lambda: list(map(fit, samples)), len(samples))
    yield Row(what, "fits/s", ours[0], loop[0], "loop of single fits", "3×")
    yield Row(f"{what}, by CPU time", "fits/s", ours[1], loop[1], "loop of single fits")


def prices() -> Iterator[Row]:
    import numpy as np

    import jaxdapm as jd
    from jaxdapm.studies.run import ready_study

    data, rng = example(), np.random.default_rng(0)
    samples = [data["returns"] + rng.normal(size=data["returns"].shape) for _ in range(50)]
    yield from _compare(
        "Risk-price study: FGLS, 21 assets, 456 dates",
        lambda: ready_study("prices", **data, estimators="fgls", replications=1000),
        2000,  # in two designs
        lambda returns: jd.RiskPriceModel(returns, data["states"]).fit(method="fgls"),
        samples,
    )


def term_structure() -> Iterator[Row]:
    import numpy as np

    import jaxdapm as jd
    from jaxdapm.families.term_structure.analyses.simulation import simulate_yields
    from jaxdapm.families.term_structure.maths.simulate import WEIGHTS
    from jaxdapm.studies.run import ready_study

    def fit(yields: Any) -> Any:
        model = jd.TermStructureModel(yields, 2, units="percent", weights=np.array(WEIGHTS))
        return model.sample(selection="gvs", chains=1, progress=False, **SCHEDULE).inclusion

    options: dict[str, Any] = {"designs": "unrestricted", "estimators": "gvs", **SCHEDULE}
    yield from _compare(
        "Term-structure study: GVS, 6,000 sweeps",
        lambda: ready_study("term_structure", replications=100, progress=False, **options),
        100,
        fit,
        [simulate_yields("unrestricted", seed=seed) for seed in range(10)],
    )


def run() -> Iterator[Row]:
    prepare()
    with warnings.catch_warnings(action="ignore"):  # one short chain cannot pass a fit's checks
        yield from prices()
        yield from term_structure()
    peak_memory(100)
    few, many = map(peak_memory, (100, 1000))
    yield Row("Peak memory of a study of 1,000 samples", "GB", many, few, "100 samples", "flat")


if __name__ == "__main__":
    harness.main(run)
