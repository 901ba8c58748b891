"""The default optimiser: run to its end, or by ask and tell."""

from .run import minimize
from .session import Session, Trial

__all__ = ["Session", "Trial", "minimize"]
