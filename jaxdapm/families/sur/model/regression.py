"""The factor model with correlated errors, as users meet it."""

from collections.abc import Sequence
from typing import Any, Literal

from jaxdapm.data.frames.slips import check_factors
from jaxdapm.errors import require_choice
from jaxdapm.families.sur.analyses.alphas import AlphaTest
from jaxdapm.families.sur.analyses.estimation import sample_groups
from jaxdapm.families.sur.fit.regression import SURFit
from jaxdapm.families.sur.inputs import checks, specification
from jaxdapm.families.sur.inputs.priors import SURPrior
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime import process
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.sampler import Schedule
from jaxdapm.notes import WARNING, keeps_warnings, recall
from jaxdapm.results.provenance import recorded


class SURModel:
    """Factor regressions for many assets at once, with normal or Student-t errors.

        y[t] = α + B f[t] + ε[t],        ε[t] ~ N(0, Ω)  or  t_ν(0, Ω)

    Args:
        returns: excess returns, a column an asset, in any units. NaN marks a missing return.
        factors: a column a factor. A date that lacks one is dropped, and the summary says so.
        errors: the law of ε; by default normal, unless `nu` is given.
        nu: a number fixes ν, and several form a grid on which it is learned. Student-t errors
            without `nu` learn it on a grid from 2.5 to 100.
        intercept: False fixes every alpha at zero.
        prior: by default weak, and scaled to the data.
        nontraded: the factors that are not excess returns. The test of the alphas then leaves their
            premia free, where it takes the others' to be their means.
        alpha_prior: the prior of that test. "sharpe" is Barillas and Shanken's, scaled by the
            factors' Sharpe ratio. "model" is `prior`, and is the default only if that has a
            `coef_cov`.
    """

    @recorded
    @keeps_warnings
    def __init__(
        self,
        returns: Any,
        factors: Any,
        *,
        errors: Literal["normal", "student"] | None = None,
        nu: float | Sequence[float] | None = None,
        intercept: bool = True,
        prior: SURPrior | None = None,
        nontraded: str | Sequence[str] = (),
        alpha_prior: Literal["sharpe", "model"] | None = None,
    ) -> None:
        process.prepare()
        require_choice("intercept", intercept, (True, False))
        grid = checks.error_grid(errors or ("normal" if nu is None else "student"), nu)
        returns, factors, self._notes = checks.aligned(returns, factors)
        prior, free = checks.as_prior(prior), checks.named(nontraded, factors)
        chosen = checks.alpha_prior(alpha_prior, prior, free, bool(intercept))
        self._specification = specification.Specification(
            returns, factors, prior, bool(intercept), grid, free, chosen
        )
        self._family = self._specification.family()
        check_factors(returns, factors)
        if prior.training:
            self._notes += (specification.training_note(returns.index, prior.training),)

    @recorded
    @keeps_warnings
    @placed(suits_gpu=False)
    def sample(
        self,
        *,
        draws: int | None = None,
        ess: int | None = None,
        warmup: int = 200,
        chains: int = 4,
        seed: int = 0,
        thin: int = 1,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        device: Any = None,
    ) -> SURFit:
        """Draw from the posterior by Gibbs sampling.

        Args:
            draws: draws kept from each chain; by default from 1,000 until they have converged. They
                also set the accuracy of `fit.evidence()`.
            ess: without `draws`, the effective draws to aim for in every parameter.
            warmup: steps of each chain that are discarded.
            thin: steps between kept draws.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
            device: "cpu", "gpu" or a name such as "gpu:1". By default the CPU, which suits these
                narrow chains.
        """
        schedule = Schedule.asked(
            draws, ess, first=1000, warmup=warmup, chains=chains, seed=seed, thin=thin
        )
        groups, settings = sample_groups(
            self._specification, self._family, schedule, checkpoint, progress
        )
        model = self._specification
        if model.intercept:  # noted for the summary; only those who ask for the test are warned
            test = AlphaTest(model.returns, model.factors, model.nontraded)
            recall(WARNING + doubt for doubt in test.doubts(model.alpha_prior == "sharpe"))
        return SURFit(groups, settings, self._notes)._checked()
