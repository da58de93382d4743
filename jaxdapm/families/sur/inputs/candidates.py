"""The models that a search compares, checked before any of them is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxdapm.data.frames.checks import require_full_rank
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.sur.inputs import checks, sizes
from jaxdapm.families.sur.inputs.specification import LAWS, Specification, require_training
from jaxdapm.families.sur.maths.marginal import Effort

Grids = dict[str, tuple[float, ...] | None]

BOTH = "both"
_MOST_TRAININGS = 200


@dataclass(frozen=True)
class Candidates:
    """Each of `subsets` of the largest `model`'s factors, under each law and choice of intercept.

    Attributes:
        grids: the values of ν under each law of the errors.
        trainings: the other lengths of training at which the ranking is repeated.
    """

    model: Specification
    traded: bool
    subsets: Bool[np.ndarray, "subset factor"]
    intercepts: tuple[bool, ...]
    grids: Grids
    effort: Effort
    trainings: tuple[int, ...] = ()

    @property
    def tests_means(self) -> bool:
        """Whether the test under the Sharpe-ratio prior sets the odds of zero alphas."""
        return len(self.intercepts) > 1 and self.model.alpha_prior == "sharpe"

    def trained_on(self, training: int) -> Specification:
        """The largest model, with that many dates of training."""
        return replace(self.model, prior=replace(self.model.prior, training=training))

    def checked(self, trainings: Sequence[int] | int | None) -> "Candidates":
        """With the other `trainings`: by default half and twice the prior's, if the data allow."""
        own, dates = self.model.prior.training, len(self.model.factors)
        self._require_trainable(own)
        if trainings is None:
            lengths = [own // 2, max(own, min(2 * own, dates // 2))]
            lengths = [length for length in lengths if length and self._trainable(length)]
        else:
            lengths = checks.several("trainings", trainings, _MOST_TRAININGS, "Give fewer.")
            for length in lengths:
                require_count("each of trainings", length)
                self._require_trainable(int(length))
        others = tuple(sorted(set(map(int, lengths)) - {own}))
        if self.traded:
            sizes.require_short_pricing(
                self.model.factors.shape, self.grids.get("student"), len(self.subsets), self.effort
            )
        else:
            families = [replace(self.model, grid=grid).family() for grid in self.grids.values()]
            models = len(self.subsets) * (1 if self.tests_means else len(self.intercepts))
            sizes.require_short_search(families, models, self.effort)
        return replace(self, trainings=others)

    def _require_trainable(self, training: int) -> None:
        model = self.trained_on(training)
        if self.traded:
            require_training(model.factors, training)
            require_full_rank(model.sample[1], "factors after the training dates")
        else:
            model.family()

    def _trainable(self, training: int) -> bool:
        try:
            self._require_trainable(training)
        except InputError:
            return False
        return True


def subsets(
    always: Bool[np.ndarray, " factor"], variants: int
) -> Bool[np.ndarray, "subset factor"]:
    """Every set of factors with those in `always`, unless `variants` of each are too many."""
    free = int((~always).sum())
    sizes.require_few_models(free, variants)
    chosen = np.tile(always, (2**free, 1))
    chosen[:, ~always] = np.arange(2**free)[:, None] >> np.arange(free) & 1
    return chosen


def error_grids(errors: str | None, nu: Any, traded: bool) -> Grids:
    """The laws to try. Only normal errors make a zero intercept a statement about the mean."""
    if errors is None:
        errors = "normal" if traded and nu is None else BOTH
    require_choice("errors", errors, (*LAWS, BOTH))
    if errors == BOTH:
        return {"normal": None, "student": checks.error_grid("student", nu)}
    return {errors: checks.error_grid(errors, nu)}
