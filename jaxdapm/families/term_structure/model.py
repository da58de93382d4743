"""The affine term-structure model as users meet it."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.term_structure.analyses import estimation
from jaxdapm.families.term_structure.analyses.simulation import design_tables, simulate_yields
from jaxdapm.families.term_structure.fit.point import TermStructureFit
from jaxdapm.families.term_structure.fit.posterior import TermStructurePosterior
from jaxdapm.families.term_structure.inputs.priors import free_prices, prior_settings
from jaxdapm.families.term_structure.inputs.specification import specify
from jaxdapm.families.term_structure.maths.bayes import sweep
from jaxdapm.families.term_structure.maths.simulate import Design
from jaxdapm.files import PathLike
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.sampler import Builder, Schedule
from jaxdapm.results.labelling import sampled_groups

Selection = Literal["auto", "collapsed", "gvs", "ssvs", "rjmcmc", "none"]

_THIN = {"none": 2, "collapsed": 2, "gvs": 8, "ssvs": 8, "rjmcmc": 8}
"""Sweeps between draws, more where γ mixes slowly."""


class TermStructureModel:
    """The Gaussian affine model of Joslin, Singleton and Zhu, with Bauer's restricted risk prices.

        factors:   X[t] = W y[t], priced exactly
        yields:    y[t] = A + B X[t] + N(0, σₑ²) errors in the other directions
        under Q:   X[t+1] = μQ + ΦQ X[t] + Σ ε, where k∞, φ and Σ give μQ, ΦQ, A and B
        under P:   μ = μQ + λ0,  Φ = ΦQ + λ1

    Args:
        yields: annualised, continuously compounded zero-coupon yields at monthly, quarterly or
            annual dates. Columns name their maturities, like "3m" or "10y".
        factors: how many, from one to five.
        units: of the yields. Convexity depends on them.
        weights: W, a row a factor and a column a yield. By default the principal components.
        maturities: in months, for columns whose names do not give them.
        g: a free risk price has prior mean zero, and g times its variance under least squares.
        prior_inclusion: the prior probability that a risk price is free.
        stationary: whether the prior allows only stationary dynamics under P.
    """

    def __init__(
        self,
        yields: Any,
        factors: int = 3,
        *,
        units: Literal["percent", "decimal"],
        weights: Any = None,
        maturities: Sequence[int] | None = None,
        g: float = 100.0,
        prior_inclusion: float = 0.5,
        stationary: bool = True,
    ) -> None:
        self._prior = prior_settings(g, prior_inclusion, stationary)
        self._spec = specify(yields, factors, units, weights, maturities)

    @staticmethod
    def simulate(
        *, design: Design = "restricted", dates: int = 300, seed: int = 0
    ) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """Monthly yields in percent, their two factors' weights, and the true (λ0, λ1).

        Args:
            design: of the paper's appendix F. In "restricted" only the slope moves the price of
                level risk; in "unrestricted" no risk price is zero.
        """
        return simulate_yields(design, dates=dates, seed=seed), *design_tables(design)

    def fit(self, *, free: Any = None) -> TermStructureFit:
        """Maximise the likelihood. The prior has no part in this.

        Args:
            free: the risk prices to estimate, the rest being zero; by default all. Give names such
                as "level:slope" (the effect of the slope on the price of level risk) and
                "level:const", or ones and zeros for vec(λ0, λ1) or for the matrix (λ0, λ1).
        """
        mask = free_prices(free, self._spec.price_names)
        groups, notes = estimation.maximum_groups(self._spec, mask)
        fit = TermStructureFit(groups, self._settings(mask), (*self._spec.notes, *notes))
        return fit._checked()

    def sample(
        self,
        *,
        selection: Selection | None = "auto",
        free: Any = None,
        draws: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        seed: int = 0,
        thin: int | None = None,
        sampler: Literal["gibbs", "nuts"] = "gibbs",
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> TermStructurePosterior:
        """Draw from the posterior of the parameters, and of which risk prices are zero.

        Args:
            selection: how to move between models; "none" or None keeps the one that `free` gives.
                "auto" is "collapsed", which mixes best, or "none" if `free` or NUTS is asked for.
            free: the risk prices that may differ from zero, as for `fit`.
            draws: draws kept from each chain: 5,000, or 1,000 for NUTS.
            warmup: steps of each chain that tune the sampler: 4,000, or 1,000 for NUTS.
            thin: steps between kept draws; by default more for samplers that mix more slowly.
            sampler: "nuts" needs a fixed model, and serves as an independent check.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
        """
        mask = free_prices(free, self._spec.price_names)
        step = self._selection(selection, sampler, restricted=free is not None)
        build: Builder = sweep.build
        defaults = 5000, 4000, _THIN[step]
        if sampler == "nuts":
            from jaxdapm.families.term_structure.maths.bayes import hamiltonian

            build, defaults = hamiltonian.build, (1000, 1000, 1)
        draws, warmup, thin = (
            default if given is None else given
            for given, default in zip((draws, warmup, thin), defaults, strict=True)
        )
        schedule = Schedule(draws, warmup, chains, seed, thin)
        problem = estimation.sampling_problem(self._spec, self._prior, step, mask)
        run = run_chains(build, problem, schedule, checkpoint=checkpoint, progress=progress)
        shown = estimation.posterior_draws(run.draws, self._spec, selecting=step != "none")
        groups = estimation.curve_groups(run.draws, self._spec) | sampled_groups(
            dataclasses.replace(run, draws=shown), estimation.DIMS, estimation.coords(self._spec)
        )
        settings = self._settings(mask) | self._prior | {"selection": step, "sampler": sampler}
        settings |= {name: value for name, value in run.settings.items() if name != "keep_paths"}
        return TermStructurePosterior(groups, settings, self._spec.notes)._checked()

    def _selection(self, selection: str | None, sampler: str, restricted: bool) -> str:
        require_choice("sampler", sampler, ("gibbs", "nuts"))
        selection = "none" if selection is None else selection
        require_choice("selection", selection, ("auto", *_THIN))
        if selection == "auto":
            return "none" if restricted or sampler == "nuts" else "collapsed"
        if sampler == "nuts" and selection != "none":
            raise InputError(
                f'NUTS cannot move between models. Leave out selection="{selection}" to sample a '
                'fixed model, or use sampler="gibbs".'
            )
        if selection == "ssvs" and self._prior["g"] <= 1:
            raise InputError(
                "SSVS needs g above 1, or its spike would be as wide as its slab. Raise g, or use "
                'selection="collapsed".'
            )
        return selection

    def _settings(self, free: np.ndarray) -> dict[str, Any]:
        data = self._spec
        return {
            "factors": len(data.weights),
            "units": data.units,
            "period": data.period,
            "scale": data.scale,
            "free": [name for name, kept in zip(data.price_names, free, strict=True) if kept],
        }
