"""The states and their units, as a reader knows them."""

from typing import Any, NamedTuple, Self

import numpy as np

from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.results import phrases
from jaxdapm.results.provenance import units_by_size

STATES = {"log_variance": "volatility"}
"""The headings of states whose values have been through `as_shown`."""


def as_shown(state: str, values: Any) -> Any:
    """A log variance as a standard deviation, and any other state as it is."""
    return np.exp(values / 2) if state == "log_variance" else values


class Units(NamedTuple):
    """Of a return: "%" if it is plainly in percent, and a period such as "a month"."""

    sign: str
    per: str

    @classmethod
    def of(cls, specification: Specification) -> Self:
        returns = specification.returns
        per = f"a {phrases.period(returns.index)}"
        return cls("%" * (units_by_size(returns) == "percent"), per)

    def __str__(self) -> str:
        return f"% {self.per}" if self.sign else f"return {self.per}"

    def estimate(self, value: float, lower: float, upper: float) -> str:
        return phrases.estimate(value, lower, upper, self.sign, per=self.per)

    def label(self, state: str) -> str:
        """For the axis of a figure."""
        names = {"alpha": f"Alpha, {self}", "log_variance": f"Volatility of own risk, {self}"}
        return names.get(state, f"Beta on {state}")
