"""Black-box optimisation and curve fitting.

differential_evolution   SciPy's function, faster
minimize                 the default optimiser, which needs no tuning
Session                  the same by ask and tell
fit                      curve fits and their reports
formula                  traces a NumPy function, to take Python out of the loop
"""

from ._constraints import Bounds, LinearConstraint, NonlinearConstraint
from ._evolution import differential_evolution
from ._fit import fit
from ._minimize import Session, Trial, minimize
from ._native import VERSION as __version__
from ._native import FitParameter, FitReport
from ._result import OptimizeResult, Plot
from ._trace import Formula, formula

__all__ = [
    "Bounds",
    "FitParameter",
    "FitReport",
    "Formula",
    "LinearConstraint",
    "NonlinearConstraint",
    "OptimizeResult",
    "Plot",
    "Session",
    "Trial",
    "__version__",
    "differential_evolution",
    "fit",
    "formula",
    "minimize",
]
