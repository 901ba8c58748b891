"""SciPy's `differential_evolution`."""

from .interface import differential_evolution

__all__ = ["differential_evolution"]
