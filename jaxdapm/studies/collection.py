"""From the ledger's rows to a labelled data set."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxdapm.studies.execution.ledger import Ledger
from jaxdapm.studies.plan import Case
from jaxdapm.studies.quantities import ROLES

CELL = ("design", "estimator")


def collect(
    cases: Sequence[Case], columns: Sequence[Sequence[tuple[str, str]]], ledger: Ledger
) -> xr.Dataset:
    """Each role over (design, estimator, replication, quantity), and each replication's fate."""
    names = {
        "design": [case.design for case in cases],
        "estimator": [case.estimator for case in cases],
        "replication": range(max(case.replications for case in cases)),
        "quantity": [quantity for each in columns for quantity, _ in each],
    }
    places = {
        dim: {name: at for at, name in enumerate(dict.fromkeys(each))}
        for dim, each in names.items()
    }
    shape = tuple(map(len, places.values()))
    used = {role for each in columns for _, role in each}
    values = {role: np.full(shape, np.nan) for role in ROLES if role in used}
    flags = {name: np.zeros(shape[:3], bool) for name in ("run", "failed", "converged")}
    for case, named, rows in zip(cases, columns, ledger.rows, strict=True):
        at = places["design"][case.design], places["estimator"][case.estimator], slice(len(rows))
        for (quantity, role), column in zip(named, rows.T, strict=False):
            values[role][(*at, places["quantity"][quantity])] = column
        # An interval may be unbounded; no other infinite value is a result.
        limit = np.array([role in ("lower", "upper") for _, role in named] + [False])
        failed = (np.isnan(rows) | np.isinf(rows) & ~limit).any(axis=1)
        flags["run"][at], flags["failed"][at] = True, failed
        flags["converged"][at] = ~failed & (rows[:, -1] > 0)
    dims = tuple(places)
    variables = {name: (dims, array) for name, array in values.items()}
    variables |= {name: (dims[:3], array) for name, array in flags.items()}
    return xr.Dataset(variables, {dim: list(each) for dim, each in places.items()})


def notes(cases: Sequence[Case], ledger: Ledger) -> list[str]:
    """A sentence for each case in which replications raised, and for each upgrade midway."""
    raised = [
        f"{len(errors)} of the replications of {case} raised an error. The first was number "
        f"{min(errors)}: {errors[min(errors)]}"
        for case, errors in zip(cases, ledger.errors, strict=True)
        if errors
    ]
    return raised + [
        f"Some replications were computed with {versions}. A few were run again, and agreed."
        for versions in dict.fromkeys(audit.written_with for audit in ledger.audits)
    ]
