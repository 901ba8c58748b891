"""Exceptions, signals, threads and memory between Python and Rust, and the package as a whole."""

import doctest
import importlib
import pkgutil
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import matde

BOX = [(-5.0, 5.0)] * 3
T = np.linspace(0, 1, 9)

# Each calls a function of one vector.
RUNS: dict[str, Callable[[Any], Any]] = {
    "differential_evolution": lambda f: matde.differential_evolution(f, BOX, maxiter=3, rng=1),
    "constraint": lambda f: matde.minimize(
        np.sum, BOX, constraints=matde.NonlinearConstraint(f, 0, 9), max_evaluations=99, rng=1
    ),
    "minimize": lambda f: matde.minimize(f, BOX, max_evaluations=99, rng=1),
    "callback": lambda f: matde.minimize(
        matde.formula(np.sum), BOX, callback=lambda x: f(x) < 0, max_evaluations=999, rng=1
    ),
    "fit": lambda f: matde.fit(lambda t, a, k: a * np.exp(k * t) + 0 * f(t), T, [np.exp(T), np.exp(-T)]),
}
every_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


@every_run
@pytest.mark.parametrize("kind", [ValueError, SystemExit])
def test_an_exception_comes_back_as_itself(run: Any, kind: type[BaseException]) -> None:
    error, calls = kind("mine"), []

    def fails(x: Any) -> Any:
        calls.append(x)
        if len(calls) == 4:
            raise error
        return x @ x

    with pytest.raises(kind) as caught:
        run(fails)
    assert caught.value is error and len(calls) == 4
    assert traceback.extract_tb(error.__traceback__)[-1].name == "fails"


@every_run
def test_functions_run_on_the_callers_thread_and_may_keep_their_arrays(run: Any) -> None:
    kept = []

    def keeps(x: Any) -> Any:
        kept.append((x, x.copy(), threading.get_ident()))
        return x @ x

    run(keeps)
    assert len(kept) > 4
    assert all(np.array_equal(x, copy) and thread == threading.get_ident() for x, copy, thread in kept)


@pytest.mark.parametrize("name", ["differential_evolution", "minimize", "constraint"])
def test_a_function_may_change_its_array(name: str) -> None:
    def spoils(x: Any) -> Any:
        value = x @ x
        x[:] = np.nan
        return value

    np.testing.assert_equal(RUNS[name](spoils).x, RUNS[name](lambda x: x @ x).x)


def test_runs_nest() -> None:
    def inner(outer: Any) -> Any:
        bowl = matde.formula(lambda x: (x[0] - outer[0]) ** 2 + (x[0] - 1) ** 2)
        return matde.minimize(bowl, x0=[0.0], algorithm="local").fun

    assert matde.minimize(inner, x0=[3.0], algorithm="local").x == pytest.approx(1, abs=1e-5)


def ripples(x: Any) -> Any:
    return np.sum(x**2 - np.cos(9 * x))


ENDLESS: dict[str, Callable[[], Any]] = {
    "plain": lambda: matde.differential_evolution(ripples, BOX, maxiter=10**9, tol=-1),
    "formula": lambda: matde.differential_evolution(matde.formula(ripples), BOX, maxiter=10**9, tol=-1),
    "minimize": lambda: matde.minimize(matde.formula(ripples), BOX, max_evaluations=10**12),
    "fit": lambda: matde.fit(
        matde.formula(lambda t, a, w, v: a * np.sin(w * t) * np.cos(v * t)),
        np.linspace(0, 99, 20_000),
        np.random.default_rng(1).random((200, 20_000)),
    ),
}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no pthread_kill")
@pytest.mark.parametrize("name", ENDLESS)
def test_other_threads_run_and_ctrl_c_stops_a_run(name: str) -> None:
    # The timer's thread needs the interpreter's lock to send the signal.
    timer = threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    # A job that a shell has put in the background starts out ignoring the signal.
    former, start = signal.signal(signal.SIGINT, signal.default_int_handler), time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            ENDLESS[name]()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, former)
    # Generous, since only a run that went on would fail it.
    assert time.monotonic() - start < 20


def test_it_needs_no_scipy() -> None:
    program = """
import sys; sys.modules["scipy"] = None
import matde
limit = matde.LinearConstraint([[1]], lb=1)
result = matde.differential_evolution(sum, matde.Bounds([0], [2]), constraints=limit, init="halton")
print(round(result.fun, 6), type(result) is matde.OptimizeResult)
"""
    assert subprocess.check_output([sys.executable, "-I", "-c", program], text=True) == "1.0 True\n"


def test_the_docstrings_examples() -> None:
    modules = [importlib.import_module(it.name) for it in pkgutil.walk_packages(matde.__path__, "matde.")]
    results = [doctest.testmod(module, extraglobs={"np": np}) for module in modules]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


@pytest.mark.parametrize("page", ["README.md", "../docs/scipy.md"])
def test_the_manuals_examples(page: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", text.partition("\n## From Rust")[0], re.DOTALL)
    assert examples
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})  # noqa: S102
