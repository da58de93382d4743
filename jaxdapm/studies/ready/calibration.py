"""Simulation-based calibration (Talts and others 2018) of each Bayesian family.

Draw the unknowns from a proper prior, simulate data, and sample. If the sampler is right, the
truth's rank among the draws is uniform. Data sets are small, so that the prior matters.
"""

from collections.abc import Sequence
from importlib import import_module

import pandas as pd

from jaxdapm.errors import require_count
from jaxdapm.results.tables import Table
from jaxdapm.studies import chains
from jaxdapm.studies.findings import uniformity
from jaxdapm.studies.plan import Case, Plan
from jaxdapm.studies.ready import chosen
from jaxdapm.studies.tables import Outcome, readable

FAMILIES = ("betas", "prices", "sur", "predictability", "term_structure")
FEWEST_REPLICATIONS = 50
"""The test of uniformity needs five ranks in each of its ten bins."""


def plan(*, replications: int = 200, designs: Sequence[str] | None = None, draws: int = 99) -> Plan:
    """`designs` are the families. Each thins its chain enough for nearly independent draws."""
    require_count("replications", replications, FEWEST_REPLICATIONS)
    chains.schedule(draws, 0, 1)
    cases = []
    for family in chosen("designs", designs, FAMILIES):
        samplers = import_module(f"jaxdapm.studies.calibration.{family}").samplers(int(draws))
        # Unbatched, no chain waits for another's longest trajectory, and compiling is quicker.
        cases += [
            Case(family, name, replications, simulator, fit, cpu_batch=1)
            for name, (simulator, fit) in samplers.items()
        ]
    notes = [
        f"{replications:,} data sets from each family's prior, and {draws} draws given each.",
        chains.CONVERGENCE_NOTE,
    ]
    settings = {"study": "calibration", "replications": replications, "draws": draws}
    return Plan(cases, settings=settings, notes=notes)


def findings(result: Outcome) -> list[str]:
    """The ranks alone: intervals from few draws cover less than their level by construction."""
    return [uniformity(result)]


def tables(result: Outcome) -> list[Table]:
    """One test for each sampler."""
    if "uniformity" not in result.statistics:
        return []
    rows = {}
    for cell in result.counts.index:
        found = result.statistics.sel(design=cell[0], estimator=cell[1]).to_dataframe()
        if len(p_values := found["uniformity"].dropna()):
            rows[cell] = {
                "quantities": len(p_values),
                "least_uniform": p_values.idxmin(),
                "p_value": min(1.0, len(p_values) * p_values.min()),
                "coverage": found["coverage"].mean(),
            }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["family", "sampler"])
    draws = result.settings["draws"]
    note = (
        "The p-value is that of the least uniform ranks, times the number of quantities. Coverage "
        f"is the mean over the 90% intervals, which from {draws} exact draws is about "
        f"{0.9 * (draws - 1) / (draws + 1):.3f}."
    )
    shown = frame.assign(least_uniform=frame["least_uniform"].map(readable)).rename(
        columns={"p_value": "p-value"}
    )
    return [Table("calibration", "Are the ranks uniform?", frame, note, shown)]
