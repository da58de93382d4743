"""Gaussian affine term-structure models with restricted risk prices."""

from jaxdapm.families.term_structure.fit.point import TermStructureFit
from jaxdapm.families.term_structure.fit.posterior import TermStructurePosterior
from jaxdapm.families.term_structure.model import TermStructureModel

__all__ = ["TermStructureFit", "TermStructureModel", "TermStructurePosterior"]
