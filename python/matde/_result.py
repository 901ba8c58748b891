"""The result of an optimisation, and how results are shown."""

import functools
import html
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native

History = Sequence[tuple[int, float]]


@dataclass(frozen=True)
class Plot:
    """A plot, which Jupyter shows. `svg` is the text of its file."""

    svg: str

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return f"<plot in {len(self.svg)} characters of SVG>"


class OptimizeResult(dict[str, Any]):
    """A dict whose entries are attributes too. Results are of SciPy's class too, once that is imported."""

    _history: History = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the result has no `{name}`, but only {', '.join(self)}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> Iterable[str]:
        return [*self, "plot"]

    def __reduce__(self) -> tuple[Any, ...]:
        return result_of, (dict(self), self._history)

    def plot(self) -> Plot:
        """The best feasible value by the number of points tried."""
        return Plot(_native.convergence_plot(self._history))

    def _rows(self) -> list[tuple[str, str]]:
        with np.printoptions(threshold=20, edgeitems=3):
            return [(name, str(value)) for name, value in self.items()]

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = "\n" + " " * (width + 2)
        return "\n".join(f"{name:>{width}}: " + text.replace("\n", indent) for name, text in self._rows())

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left; white-space: pre">'
        rows = (
            f"<tr><th>{html.escape(name)}</th>{cell}{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        has_plot = any(np.isfinite(value) for _, value in self._history)
        return f"<table>{''.join(rows)}</table>{self.plot().svg if has_plot else ''}"


@functools.cache
def _joined_with(theirs: type) -> type[OptimizeResult]:
    return type("OptimizeResult", (OptimizeResult, theirs), {"__module__": "matde"})


def result_of(fields: Mapping[str, Any], history: History = ()) -> OptimizeResult:
    # Importing SciPy would take longer than many runs, and whoever asks for its class has imported it.
    theirs = getattr(sys.modules.get("scipy.optimize"), "OptimizeResult", None)
    result = (OptimizeResult if theirs is None else _joined_with(theirs))(fields)
    object.__setattr__(result, "_history", history)
    return result
