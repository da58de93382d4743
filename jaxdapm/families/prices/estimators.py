"""The estimators on arrays, under the name that docs/prices.md gives them."""

from jaxdapm.families.prices.maths.estimators import arrange, estimate, infer

__all__ = ["arrange", "estimate", "infer"]
