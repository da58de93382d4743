"""Several predictors of the same returns, each on the dates that it has."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import UNITS
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import span
from jaxdapm.errors import InputError, require_choice, require_count, suggest
from jaxdapm.families.predictability.inputs import specification, terms
from jaxdapm.families.predictability.inputs.priors import PredictivePrior
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths.problem import VARIANTS


class Candidates(NamedTuple):
    """Each predictor's specification and sign in theory, and the constant mean on all the dates."""

    specs: dict[str, Specification]
    signs: dict[str, int]
    whole: Specification
    notes: tuple[str, ...]


def constant_mean(returns: pd.Series, units: str, training: int) -> Specification:
    """The model cv-cm, whose law of the returns is the same whatever the predictor."""
    filler = pd.Series(np.random.default_rng(0).normal(size=len(returns)), returns.index)
    return Specification(returns, filler, "cv-cm", units, training, PredictivePrior())


def checked(
    returns: Any,
    predictors: Any,
    variant: str,
    units: str,
    training: int,
    prior: PredictivePrior | None,
    signs: Mapping[str, int] | None,
) -> Candidates:
    """Every predictor is checked before any is learned."""
    require_choice("variant", variant, [name for name, v in VARIANTS.items() if v.predictable])
    require_choice("units", units, UNITS)
    require_count("training", training, specification.SHORTEST_TRAINING)
    inputs = {"returns": specification.one_column(returns, "returns"), "predictors": predictors}
    data = align(inputs, allow_missing=["predictors"])
    table = data["predictors"]
    if not isinstance(signs, Mapping | None):
        raise InputError(f'signs must be by predictor, as in {{"dp": 1}}, not {signs!r}.')
    for name, sign in (signs or {}).items():
        if name not in table:
            raise InputError(f"signs names {name!r}, which is no predictor. {suggest(name, table)}")
        terms.require_sign(sign, f"The sign of {name}")
    specs, notes = {}, []
    for name in table:
        try:
            specs[name], _ = specification.checked(
                data["returns"], table[[name]], variant, units, training, prior
            )
        except InputError as error:
            raise InputError(f"With the predictor {name!r}: {error}") from None
    whole = constant_mean(data["returns"].iloc[:, 0], units, int(training))
    bare = whole.dates
    for name, spec in specs.items():
        bare = bare.difference(spec.dates)
        if len(spec.dates) < len(whole.dates):
            notes.append(f"{name} is scored on {span(spec.dates[0], spec.dates[-1])} only.")
    if len(bare):
        raise InputError(
            f"No predictor is both trained and still there at {listed(bare)}. Add one that is, or "
            "shorten the sample."
        )
    if tied := [name for name, spec in specs.items() if spec.ties]:
        notes.append(
            f"Repeated values or changes are blurred in {listed(tied)}: see the prior's ties."
        )
    model = (
        f"Each predictor is lagged by one date and learned under {variant}. Its first date only "
        f"gives that lag, and the next {training} train its prior."
    )
    return Candidates(specs, dict(signs or {}), whole, (*data.notes, model, *notes))
