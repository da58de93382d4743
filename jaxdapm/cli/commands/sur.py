"""`jaxdapm sur`."""

import json
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter, Token

from jaxdapm.cli.base import Flag, Sampling
from jaxdapm.cli.inputs import Input, excess
from jaxdapm.errors import InputError


def _numbers(_type: type, tokens: Sequence[Token]) -> Any:
    """5, or 3,5,8, or [[1,0],[0,1]]."""
    text = tokens[0].value
    try:
        if text.lstrip().startswith("["):
            return json.loads(text)
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(
            f"{tokens[0].keyword} cannot be {text!r}. Give a number, or several as in 3,5,8."
        ) from None


Numbers = Annotated[
    float | list[Any] | None,
    Parameter(converter=_numbers, n_tokens=1, negative="", metavar="NUMBERS"),
]
_PRIOR, _SEARCH = Parameter(group="Prior"), Parameter(group="Search")


@dataclass
class Sur(Sampling):
    """Fit a factor model with correlated, fat-tailed errors, or choose its factors.

    Args:
        returns: File of returns, a column an asset.
        factors: File of factors.
        risk_free: Column of either file to subtract from the returns.
        errors: Law of the errors. By default normal unless --nu is given; a search tries both.
        nu: Degrees of freedom of Student-t errors, or several, as 3,5,8, to learn among.
        intercept: Whether the assets have alphas. By default they do; a search tries both.
        compare: Rank every subset of the factors, in place of fitting one model.
        traded: Rank the subsets by how well they price the factors that they leave out.
        always: A factor that every model keeps. Repeat it for several.
        training: Number of first dates that train the prior.
        coef_mean: Prior mean of the coefficients.
        coef_cov: Prior covariance of the coefficients; a number c means c times the identity.
        wishart_df: Degrees of freedom of the Wishart prior on the errors' precision.
        wishart_scale: Its scale matrix.
    """

    name = "sur"

    returns: Input
    _: KW_ONLY
    factors: Input
    risk_free: str | None = None
    errors: Literal["normal", "student"] | None = None
    nu: Numbers = None
    intercept: bool | None = None
    compare: Annotated[Flag, _SEARCH] = False
    traded: Annotated[Flag, _SEARCH] = False
    always: Annotated[list[str] | None, _SEARCH, Parameter(negative="")] = None
    training: Annotated[int, _PRIOR, Parameter(show_default=False)] = 0
    coef_mean: Annotated[Numbers, _PRIOR] = None
    coef_cov: Annotated[Numbers, _PRIOR] = None
    wishart_df: Annotated[float | None, _PRIOR] = None
    wishart_scale: Annotated[Numbers, _PRIOR] = None

    def estimate(self) -> Any:
        from jaxdapm.families.sur.inputs.priors import PARTS, SURPrior
        from jaxdapm.families.sur.model.factor_choice import compare_factors
        from jaxdapm.families.sur.model.regression import SURModel

        searching, options = self.compare or self.traded, self.sampling_options()
        if searching:
            self._refuse_unused(["chains", "thin", "checkpoint"], "a search", "fit one model")
        elif self.always:
            self._refuse_unused(["always"], "one model", "add --compare")
        prior = SURPrior(**{name: getattr(self, name) for name in (*PARTS, "training")})
        choices: dict[str, Any] = self._given("errors", "nu", "intercept") | {"prior": prior}
        returns, factors = (one.load(self.start, self.end) for one in (self.returns, self.factors))
        returns, factors = excess(returns, factors, self.risk_free)
        if searching:
            choices |= {"traded": self.traded, "always": self.always or ()}
            return compare_factors(returns, factors, **choices, **options)
        fit = SURModel(returns, factors, **choices).sample(**options)
        fit.summary()  # computes the evidence and the test of the alphas, so that they are saved
        return fit
