"""The affine term-structure model as users meet it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.term_structure.analyses import comparison, estimation, regressions
from jaxdapm.families.term_structure.analyses.simulation import design_tables, simulate_yields
from jaxdapm.families.term_structure.analyses.views import Views
from jaxdapm.families.term_structure.fit.point import TermStructureFit, TermStructureRegression
from jaxdapm.families.term_structure.fit.posterior import TermStructurePosterior
from jaxdapm.families.term_structure.inputs import grid
from jaxdapm.families.term_structure.inputs.priors import free_prices, prior_settings
from jaxdapm.families.term_structure.inputs.specification import MAX_FACTORS, Specification, specify
from jaxdapm.families.term_structure.maths.bayes import sweep
from jaxdapm.families.term_structure.maths.simulate import Design
from jaxdapm.files import PathLike
from jaxdapm.inference.runner.run import Run, run_chains
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import Builder, Schedule, require_seed
from jaxdapm.notes import keeps_warnings, warn
from jaxdapm.results.labelling import sampled_groups
from jaxdapm.results.provenance import recorded

Selection = Literal["auto", "collapsed", "gvs", "ssvs", "rjmcmc", "none"]

SAMPLES = 1000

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
            annual dates. Columns name their maturities, like "3m" or "10y". A maturity may start
            late or have gaps.
        factors: how many, from one to five. By default three, or five for the method "acm".
        units: of the yields. Convexity depends on them.
        weights: W, a row a factor and a column a yield. By default the principal components.
        maturities: in months, for columns whose names do not give them.
        g: a free risk price has prior mean zero, and g times its variance under least squares.
        prior_inclusion: the prior probability that a risk price is free.
        stationary: whether the prior allows only stationary dynamics under P.
        eigenvalues: of ΦQ. "general", the default, allows complex pairs and roots a little above
            one, but none too fast for the yields to see. "real" is Bauer's: real, from 0 to 1.
    """

    @recorded
    @keeps_warnings
    def __init__(
        self,
        yields: Any,
        factors: int | None = None,
        *,
        units: Literal["percent", "decimal"],
        weights: Any = None,
        maturities: Sequence[int] | None = None,
        g: float = 100.0,
        prior_inclusion: float = 0.5,
        stationary: bool = True,
        eigenvalues: Literal["general", "real"] | None = None,
    ) -> None:
        self._form_chosen = eigenvalues is not None
        form = "general" if eigenvalues is None else eigenvalues
        self._prior = prior_settings(g, prior_inclusion, stationary, form)
        self._spec = specify(yields, 3 if factors is None else factors, units, weights, maturities)
        most = min(MAX_FACTORS, self._spec.yields.shape[1] - 1)
        self._components = (factors or most) if weights is None else None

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

    @recorded
    @keeps_warnings
    def fit(
        self,
        *,
        method: Literal["ml", "mle", "acm"] = "ml",
        free: Any = None,
        short_rate: Any = None,
        splice: str = grid.SPLICE,
        bootstrap: int = SAMPLES,
        seed: int = 0,
    ) -> Any:
        """Estimate the model. The prior has no part in this.

        Args:
            method: "ml" maximises the likelihood, and gives a `TermStructureFit`. "acm" runs the
                regressions of Adrian, Crump and Moench as the New York Fed does, and gives a
                `TermStructureRegression`. `free` is for the first, and the rest for the second.
            free: the risk prices to estimate, the rest being zero; by default all. Give names such
                as "level:slope" (the effect of the slope on the price of level risk) and
                "level:const", or ones and zeros for vec(λ0, λ1) or for the matrix (λ0, λ1).
            short_rate: a dated series such as the federal funds rate. Before the date `splice`,
                the one-period yield is replaced by its fit on this, from a regression since then.
            bootstrap: how many samples give the bands and standard errors; 0 for none.
        """
        require_choice("method", method, ("ml", "mle", "acm"))
        if method == "acm":
            return self._regressions(free, short_rate, splice, bootstrap, seed)._checked()
        if short_rate is not None or (splice, bootstrap, seed) != (grid.SPLICE, SAMPLES, 0):
            warn('short_rate, splice, bootstrap and seed have an effect only with method="acm".')
        mask, form = free_prices(free, self._spec.price_names), self._prior["eigenvalues"]
        groups, notes = estimation.maximum_groups(self._spec, mask, form)
        settings = _settings(self._spec, mask) | {"eigenvalues": form}
        return TermStructureFit(groups, settings, (*self._spec.notes, *notes))._checked()

    def _regressions(
        self, free: Any, short_rate: Any, splice: str, bootstrap: int, seed: int
    ) -> TermStructureRegression:
        require_count("bootstrap", bootstrap, 0)
        require_seed(seed)
        if 0 < bootstrap < 20:
            raise InputError(f"A 90% band needs a bootstrap of at least 20, not {bootstrap}.")
        if free is not None:
            raise InputError(
                'The regressions estimate every risk price. For free, use method="ml".'
            )
        if short_rate is None and splice != grid.SPLICE:
            warn("splice has no effect without short_rate.")
        data = grid.complete(self._spec, self._components, short_rate, splice)
        groups, notes = regressions.regression_groups(data, bootstrap, seed)
        settings = _settings(data.spec, free_prices(None, data.spec.price_names))
        settings |= {"bootstrap": bootstrap, "seed": seed}
        settings |= {} if short_rate is None else {"splice": str(splice)}
        return TermStructureRegression(groups, settings, (*data.spec.notes, *notes))

    @recorded
    @keeps_warnings
    @placed(suits_gpu=False)
    def sample(
        self,
        *,
        selection: Selection | None = "auto",
        free: Any = None,
        draws: int | None = None,
        ess: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        seed: int = 0,
        thin: int | None = None,
        sampler: Literal["gibbs", "nuts"] = "gibbs",
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        device: Any = None,
    ) -> TermStructurePosterior:
        """Draw from the posterior of the parameters, and of which risk prices are zero.

        Args:
            selection: how to move between models; "none" or None keeps the one that `free` gives.
                "auto" is "collapsed", which mixes best, or "none" if `free` or NUTS is asked for.
            free: the risk prices that may differ from zero, as for `fit`.
            draws: draws kept from each chain. By default the run starts with 5,000, or 1,000 for
                NUTS, and doubles until it has converged.
            ess: without `draws`, the effective draws to reach in every parameter; by default 400.
            warmup: steps of each chain that tune the sampler: 4,000, or 1,000 for NUTS.
            thin: steps between kept draws; by default more for samplers that mix more slowly.
            sampler: "nuts" needs a fixed model, and serves as an independent check.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
            device: "cpu", "gpu" or a name such as "gpu:1". By default the CPU, where these narrow
                chains are faster.
        """
        mask = free_prices(free, self._spec.price_names)
        step = self._selection(selection, sampler, restricted=free is not None)
        build: Builder = sweep.build
        lengths = {"first": 5000, "warmup": 4000, "thin": _THIN[step]}
        if sampler == "nuts":
            from jaxdapm.families.term_structure.maths.bayes import hamiltonian

            build, lengths = hamiltonian.build, {"first": 1000, "warmup": 1000, "thin": 1}
        given = {"warmup": warmup, "thin": thin, "chains": chains, "seed": seed}
        lengths |= {name: value for name, value in given.items() if value is not None}
        schedule, spec = Schedule.asked(draws, ess, **lengths), self._spec
        # The least that the draws take, so that a refusal does not wait for the maximum likelihood.
        kept = max(schedule.chains * schedule.draws, schedule.ess or 0)
        require_memory(100 * kept, "Lower draws (and raise thin), ess or chains.")
        shown = functools.partial(estimation.posterior_draws, spec=spec, selecting=step != "none")

        def run_under(prior: dict[str, Any]) -> Run:
            problem = estimation.sampling_problem(spec, prior, step, mask)
            return run_chains(
                build, problem, schedule, checkpoint=checkpoint, progress=progress, monitor=shown
            )

        run, prior = self._in_checkpoints_form(run_under)
        groups = estimation.curve_groups(run.draws, spec) | sampled_groups(
            dataclasses.replace(run, draws=shown(run.draws)),
            estimation.DIMS,
            estimation.coords(spec),
        )
        settings = _settings(spec, mask) | prior | {"selection": step, "sampler": sampler}
        settings |= {name: value for name, value in run.settings.items() if name != "keep_paths"}
        note = comparison.restriction_note(
            Views(groups, settings), comparison.unrestricted(groups, settings)
        )
        return TermStructurePosterior(groups, settings, (*spec.notes, note))._checked()

    def _in_checkpoints_form(
        self, run_under: Callable[[dict[str, Any]], Run]
    ) -> tuple[Run, dict[str, Any]]:
        """The run and its prior. Release 0.2.0 began every run with real eigenvalues."""
        try:
            return run_under(self._prior), self._prior
        except InputError as error:
            if self._form_chosen or "data, model or prior" not in str(error):
                raise
            prior = self._prior | {"eigenvalues": "real"}
            try:
                run = run_under(prior)
            except InputError:
                raise error from None
        warn('The checkpoint was begun with eigenvalues="real", so the run went on with those.')
        return run, prior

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


def _settings(data: Specification, free: np.ndarray) -> dict[str, Any]:
    names = [name for name, kept in zip(data.price_names, free, strict=True) if kept]
    return data.settings | {"free": names}
