"""The factor model with correlated errors, as users meet it."""

from collections.abc import Sequence
from typing import Any, Literal

from jaxdapm.errors import require_choice
from jaxdapm.families.sur.analyses.estimation import sample_groups
from jaxdapm.families.sur.fit.regression import SURFit
from jaxdapm.families.sur.inputs import checks, specification
from jaxdapm.families.sur.inputs.priors import SURPrior
from jaxdapm.files import PathLike
from jaxdapm.inference.sampler import Schedule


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
    """

    def __init__(
        self,
        returns: Any,
        factors: Any,
        *,
        errors: Literal["normal", "student"] | None = None,
        nu: float | Sequence[float] | None = None,
        intercept: bool = True,
        prior: SURPrior | None = None,
    ) -> None:
        require_choice("intercept", intercept, (True, False))
        grid = checks.error_grid(errors or ("normal" if nu is None else "student"), nu)
        returns, factors, self._notes = checks.aligned(returns, factors)
        prior = checks.as_prior(prior)
        self._specification = specification.Specification(
            returns, factors, prior, bool(intercept), grid
        )
        self._family = self._specification.family()
        if prior.training:
            self._notes += (specification.training_note(returns.index, prior.training),)

    def sample(
        self,
        *,
        draws: int = 1000,
        warmup: int = 200,
        chains: int = 4,
        seed: int = 0,
        thin: int = 1,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> SURFit:
        """Draw from the posterior by Gibbs sampling.

        Args:
            draws: draws kept from each chain. They also set the accuracy of `fit.evidence()`.
            warmup: steps of each chain that are discarded.
            thin: steps between kept draws.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
        """
        schedule = Schedule(draws, warmup, chains, seed, thin)
        groups, settings = sample_groups(
            self._specification, self._family, schedule, checkpoint, progress
        )
        return SURFit(groups, settings, self._notes)._checked()
