"""Tracing a NumPy function into a program that the library runs as a formula.

`tape` records operations on flat vectors, and `array` gives them NumPy's shapes and methods. `ufuncs`,
`totals`, `products` and `functions` say what each NumPy call records, and `formula` checks the outcome.
"""

from . import functions, products, totals, ufuncs  # noqa: F401 (they register their rules)
from .array import Traced, lift
from .formula import Formula, formula, require_agreement, trace, trace_at_point
from .tape import Tape

__all__ = ["Formula", "Tape", "Traced", "formula", "lift", "require_agreement", "trace", "trace_at_point"]
