"""Fitting curves, with the conventions of SciPy's `curve_fit`."""

from .interface import fit

__all__ = ["fit"]
