"""`jaxdapm sur`."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli import lists
from jaxdapm.cli.base import Flag, Sampling
from jaxdapm.cli.inputs import Input
from jaxdapm.cli.lists import Names, Numbers
from jaxdapm.cli.risk_free import RiskFree
from jaxdapm.errors import InputError

_PRIOR, _SEARCH = Parameter(group="Prior"), Parameter(group="Search")


@dataclass
class Sur(Sampling):
    """Fit a factor model with correlated, fat-tailed errors, or choose its factors.

    Args:
        returns: File of returns, a column an asset. --traded needs none.
        factors: File of factors.
        risk_free: Column of either file, or a file, to subtract from the returns.
        errors: Law of the errors. By default normal unless --nu is given; --compare tries both.
        nu: Degrees of freedom of Student-t errors, or several, as 3 5 8, to learn among.
            By default 20 values from 2.5 to 100.
        intercept: Whether the assets have alphas. By default they do; a search tries both.
        nontraded: Factors that are not excess returns, whose premia the test of the alphas leaves
            free. By default none.
        compare: Rank every subset of the factors, in place of fitting one model.
        traded: Rank the subsets by how well they price the factors that they leave out.
        always: Factors that every model keeps. By default none.
        trainings: Other numbers of training dates at which to repeat the ranking. By default half
            and twice --training; give that number itself for no others.
        training: Number of first dates that train the prior. By default none; in a search, a tenth.
        alpha_prior: Prior of the test of the alphas. By default sharpe, which is scaled by the
            factors' Sharpe ratio; with --coef-cov, the model's.
        coef_mean: Prior mean of the coefficients. By default zero, or the trained one.
        coef_cov: Prior covariance of the coefficients; a number c means c times the identity.
            By default scaled to the data.
        wishart_df: Degrees of freedom of the Wishart prior on the errors' precision. By default
            few, or the trained ones.
        wishart_scale: Its scale matrix. By default scaled to the data.
        draws: Draws to keep from each chain. By default until converged, from 1000; in a
            search, 250.
        warmup: Steps of each chain that tune the sampler. By default 200; in a search, 50.
        thin: Steps between kept draws. By default 1.
    """

    name = "sur"

    returns: Input | None = None
    _: KW_ONLY
    factors: Input
    risk_free: RiskFree = None
    errors: Literal["normal", "student", "both"] | None = None
    nu: Numbers = None
    intercept: bool | None = None
    nontraded: Names = None
    compare: Annotated[Flag, _SEARCH] = False
    traded: Annotated[Flag, _SEARCH] = False
    always: Annotated[Names, _SEARCH] = None
    trainings: Annotated[list[int] | None, _SEARCH, lists.MANY] = None
    training: Annotated[int, _PRIOR, Parameter(show_default=False)] = 0
    alpha_prior: Annotated[Literal["sharpe", "model"] | None, _PRIOR] = None
    coef_mean: Annotated[Numbers, _PRIOR] = None
    coef_cov: Annotated[Numbers, _PRIOR] = None
    wishart_df: Annotated[float | None, _PRIOR] = None
    wishart_scale: Annotated[Numbers, _PRIOR] = None

    def estimate(self) -> Any:
        from jaxdapm.families.sur import SURModel, SURPrior, compare_factors

        searching, options = self.compare or self.traded, self.sampling_options()
        if searching:
            unused = [name for name in ("chains", "thin", "ess") if name in options]
            self._warn_unused(unused, "a search", "fit one model")
            options = {name: value for name, value in options.items() if name not in unused}
        else:
            self._warn_unused(["always", "trainings"], "one model", "add --compare")
        prior = SURPrior(**self._given(*(field.name for field in fields(SURPrior))))
        choices = self._given("errors", "nu", "intercept", "alpha_prior")
        choices["prior"] = prior
        if self.returns is None and not self.traded:
            raise InputError("Give a file of returns. Only a search with --traded needs none.")
        tables = self._excess(self.risk_free, factors=self.factors, returns=self.returns)
        returns, factors = tables.get("returns"), tables["factors"]
        choices["nontraded"] = lists.columns(self.nontraded, factors) or ()
        if searching:
            choices |= self._given("trainings")
            choices |= {"traded": self.traded, "always": lists.columns(self.always, factors) or ()}
            return compare_factors(returns, factors, **choices, **options)
        fit = SURModel(returns, factors, **choices).sample(**options)
        fit.summary()  # computes the evidence and the test of the alphas, so that they are saved
        return fit
