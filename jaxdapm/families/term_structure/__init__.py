"""Gaussian affine term-structure models with restricted risk prices."""
