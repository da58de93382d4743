"""Opening a saved fit as the class that wrote it."""

from importlib import import_module

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.results import storage
from jaxdapm.results.fit import Fit

# The keys stand in users' files: a class may move, but its key never changes.
_KINDS = {
    "betas": "families.betas:ConditionalFactorFit",
    "prices": "families.prices:RiskPriceFit",
    "prices_posterior": "families.prices:RiskPricePosterior",
    "fama_macbeth": "families.prices:FamaMacBethFit",
    "sur": "families.sur:SURFit",
    "sur_comparison": "families.sur:FactorComparison",
    "predict": "families.predictability:PredictiveFit",
    "predict_comparison": "families.predictability:PredictorComparison",
    "yields": "families.term_structure:TermStructureFit",
    "yields_posterior": "families.term_structure:TermStructurePosterior",
    "yields_acm": "families.term_structure:TermStructureRegression",
    "custom": "engine:CustomFit",
    "study": "studies.result:StudyResult",
}


def load(path: PathLike) -> Fit:
    """The fit that `fit.save(path)` or a command wrote."""
    stored = storage.read(path)
    if stored.kind not in _KINDS:
        raise InputError(f"{path} holds a result of the kind {stored.kind!r}. Upgrade jaxdapm.")
    module, name = _KINDS[stored.kind].split(":")
    fit_class = getattr(import_module(f"jaxdapm.{module}"), name)
    return fit_class(stored.groups, stored.settings, stored.notes, stored.versions)
