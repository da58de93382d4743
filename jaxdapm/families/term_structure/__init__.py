"""Gaussian affine term-structure models with restricted risk prices."""

from jaxdapm.families.term_structure.fit.point import TermStructureFit, TermStructureRegression
from jaxdapm.families.term_structure.fit.posterior import TermStructurePosterior
from jaxdapm.families.term_structure.inputs.curves import model_yields, zero_yields
from jaxdapm.families.term_structure.maths.simulate import design
from jaxdapm.families.term_structure.maths.study import (
    calibration_sample,
    calibration_sampler,
    chosen_models,
    design_sample,
    design_sampler,
)
from jaxdapm.families.term_structure.model import TermStructureModel

__all__ = [
    "TermStructureFit",
    "TermStructureModel",
    "TermStructurePosterior",
    "TermStructureRegression",
    "calibration_sample",
    "calibration_sampler",
    "chosen_models",
    "design",
    "design_sample",
    "design_sampler",
    "model_yields",
    "zero_yields",
]
