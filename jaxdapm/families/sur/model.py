"""The factor model with correlated errors, as users meet it."""

from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np

from jaxdapm.errors import require_choice
from jaxdapm.families.sur import elicit, specification, sweep
from jaxdapm.families.sur.fit import SURFit
from jaxdapm.families.sur.prior import SURPrior
from jaxdapm.files import PathLike
from jaxdapm.inference.precision import in_float64
from jaxdapm.inference.runner import run_chains
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results import convergence
from jaxdapm.results.labelling import labelled

_DIMS = {
    "alpha": ("asset",),
    "beta": ("asset", "factor"),
    "residual_scale": ("asset",),
    "whitener": ("entry",),
}
_problem = in_float64(jax.jit(elicit.problem))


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
        grid = specification.error_grid(errors or ("normal" if nu is None else "student"), nu)
        returns, factors, self._notes = specification.aligned(returns, factors)
        prior = specification.as_prior(prior)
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
        schedule, model = Schedule(draws, warmup, chains, seed, thin), self._specification
        coords = {"asset": list(model.returns.columns), "factor": list(model.factors.columns)}
        run = run_chains(
            sweep.build,
            _problem(self._family, np.ones(model.size, bool)),
            schedule,
            checkpoint=checkpoint,
            progress=progress,
            labels={"asset": coords["asset"]},
        )
        kept, leading = dict(run.draws), ("chain", "draw")
        scale = labelled({"whitener": kept.pop("whitener")}, _DIMS, {}, leading)
        coefficients = kept.pop("coefficients")
        alpha = {"alpha": coefficients[:, :, 0]} if model.intercept else {}
        beta = {"beta": coefficients[:, :, model.intercept :].swapaxes(2, 3)}
        rest = {name: kept[name] for name in ("residual_scale", "nu") if name in kept}
        posterior = labelled(alpha | beta | rest, _DIMS, coords, leading)
        groups = model.groups() | {
            "posterior": posterior,
            "scale_draws": scale,
            "diagnostics": convergence.diagnostics(posterior),
        }
        settings = {name: value for name, value in run.settings.items() if name != "keep_paths"}
        return SURFit(groups, model.settings | settings, self._notes)._checked()
