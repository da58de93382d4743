"""A fit's stored data sets, and the analyses of them that its methods and its report share."""

from functools import cached_property
from typing import Any

import jax
import xarray as xr

from jaxdapm.errors import require_count
from jaxdapm.families.betas.analyses import restrictions
from jaxdapm.families.betas.analyses.premia import Premia
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.rolling import rolling_ols
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import labelled


class Results:
    """Each analysis is computed when first wanted, and once. `groups` is the fit's own mapping."""

    def __init__(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> None:
        self.groups, self.settings = groups, settings
        self.specification = Specification.restore(groups, settings)
        self.zero_alpha = restrictions.parse("alpha", 0, self.specification.states[:-1])
        self._premia: tuple[float, Premia] | None = None

    @cached_property
    def tests(self) -> restrictions.Tests:
        return restrictions.Tests(self.specification, self.groups)

    def alpha_test(self, statistic: str = "probability") -> Any:
        return self.tests.table(self.zero_alpha, statistic, True, "prior")

    def premia(self, scale: float = 4.0) -> Premia:
        if self._premia is None or self._premia[0] != scale:
            self._premia = scale, Premia(self.specification, self.groups, scale)
        return self._premia[1]

    @in_float64
    def rolling_ols(self, window: int) -> xr.DataArray:
        names = self.specification.states[:-1]
        require_count("window", window, len(names) + 1)
        problem = self.specification.problem()
        estimate = jax.jit(rolling_ols, static_argnums=3)(*problem[:3], int(window))
        coords = self.specification.coords | {"state": names}
        return labelled({"ols": estimate}, {"ols": ("date", "asset", "state")}, coords)["ols"]
