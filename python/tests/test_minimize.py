"""The default optimiser, run to its end and by ask and tell."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import matde

BOX = [(-5.0, 5.0)] * 4
FORMS: dict[str, Any] = {"plain": lambda f: f, "formula": matde.formula}
both_forms = pytest.mark.parametrize("wrap", FORMS.values(), ids=FORMS)


@both_forms
def test_it_converges_and_its_seed_repeats_it(wrap: Any) -> None:
    result = matde.minimize(wrap(rosen), BOX, max_evaluations=3000, rng=np.random.default_rng(1))
    assert result.success and result.nfev <= 3000 and result.fun < 1e-8
    again = matde.minimize(wrap(rosen), BOX, max_evaluations=3000, rng=result.seed)
    np.testing.assert_equal(dict(again), dict(result))


@both_forms
def test_hock_and_schittkowskis_problem_71(wrap: Any) -> None:
    constraints = [
        {"type": "ineq", "fun": wrap(lambda x, least: np.prod(x) - least), "args": (25,)},
        NonlinearConstraint(wrap(lambda x: x @ x), 40, 40),
    ]
    objective = wrap(lambda x: x[0] * x[3] * x[:3].sum() + x[2])
    result = matde.minimize(objective, [(1, 5)] * 4, constraints=constraints, rng=1, max_evaluations=3000)
    assert result.success and result.maxcv <= 1e-6
    assert result.fun == pytest.approx(17.0140173, abs=1e-5)


@both_forms
def test_an_infeasible_problem_says_so(wrap: Any) -> None:
    constraint = matde.LinearConstraint(np.ones(4), lb=21)
    result = matde.minimize(wrap(rosen), BOX, constraints=constraint, rng=1, max_evaluations=1000)
    assert not result.success and result.maxcv == pytest.approx(1) and "MAXCV" in result.message


def test_kinds_of_variable() -> None:
    def cost(x: Any) -> Any:
        return (x[0] - 2.4) ** 2 + [3, 0, 2][int(x[1])] + (np.log10(x[2]) + 7) ** 2

    kinds: Any = {"integrality": [1, 0, 0], "categorical": [0, 1, 0], "log_scale": [0, 0, 1]}
    result = matde.minimize(cost, [(0, 9), (0, 2), (1e-9, 1)], rng=1, max_evaluations=2000, **kinds)
    np.testing.assert_allclose(result.x, [2, 1, 1e-7], rtol=1e-4)


@both_forms
def test_a_local_search_needs_no_bounds(wrap: Any) -> None:
    result = matde.minimize(wrap(rosen), x0=[-1.2, 1], algorithm="local", rng=1)
    assert result.stop == "converged" and result.fun < 1e-8


def test_limits_and_callbacks() -> None:
    assert matde.minimize(rosen, BOX, target=1.0, rng=1).stop == "target"
    assert matde.minimize(rosen, BOX, max_time=0.05).stop == "time"
    assert matde.minimize(rosen, BOX, max_stall=50, rng=1).stop == "stalled"
    assert matde.minimize(rosen, BOX, max_evaluations=77, max_time=np.inf).nfev == 77
    stopped = matde.minimize(
        rosen, BOX, callback=lambda intermediate_result: intermediate_result.fun < 1, rng=1
    )
    assert stopped.stop == "callback" and 1e-9 < stopped.fun < 1
    assert matde.minimize(rosen, BOX, callback=lambda x: x.shape == (4,)).nit == 0


def test_every_way_to_evaluate_gives_one_run() -> None:
    options: Any = {"rng": 1, "max_evaluations": 200, "min_batch": 2}
    plain = matde.minimize(rosen, BOX, **options)
    ways: list[Any] = [{"workers": 2}, {"workers": map}, {"vectorized": True}]
    for way in ways:
        np.testing.assert_equal(matde.minimize(rosen, BOX, **way, **options).x, plain.x)
    with matde.Session(BOX, **options) as session:
        while (points := session.ask()) is not None:
            session.tell([rosen(x) for x in points])
    np.testing.assert_equal(session.result().x, plain.x)

    def evaluate(trial: matde.Trial) -> None:
        session.tell_one(trial.id, rosen(trial.x))

    with matde.Session(BOX, **options) as session, ThreadPoolExecutor(3) as pool:
        while trials := list(iter(session.ask_one, None)):
            list(pool.map(evaluate, reversed(trials)))
    np.testing.assert_equal(session.result().x, plain.x)


def test_a_failed_run_resumes_and_pays_for_no_point_twice(tmp_path: Path) -> None:
    calls = []

    def fails_once(x: Any) -> Any:
        calls.append(x)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return rosen(x)

    options: Any = {
        "rng": 1,
        "max_evaluations": 300,
        "checkpoint": tmp_path / "run.bin",
        "log": tmp_path / "run.csv",
    }
    with pytest.raises(KeyboardInterrupt):
        matde.minimize(fails_once, BOX, **options)
    with pytest.raises(OSError, match="this problem gives"):
        matde.minimize(lambda x: rosen(x) + 1, BOX, **options)
    resumed = matde.minimize(fails_once, BOX, **options)
    np.testing.assert_equal(resumed.x, matde.minimize(rosen, BOX, rng=1, max_evaluations=300).x)
    # The call that failed, and the one that recognised the objective.
    assert len(calls) == 302
    assert len(np.genfromtxt(tmp_path / "run.csv", delimiter=",", skip_header=1)) == 300


def test_a_session_takes_constraints_and_keeps_its_outstanding_trials(tmp_path: Path) -> None:
    options: Any = {"constraint_limits": [(2, None), (1, 1)], "rng": 1, "checkpoint": tmp_path / "run.bin"}
    with matde.Session(BOX[:3], max_evaluations=1500, **options) as session:
        first = session.ask_one()
    with pytest.raises(ValueError, match="closed"):
        session.ask()
    with matde.Session(BOX[:3], max_evaluations=1500, **options) as session:
        np.testing.assert_equal(session.outstanding(), [first])
        while (points := session.ask()) is not None:
            with pytest.raises(ValueError, match="constraint_limits"):
                session.tell(np.sum(points**2, axis=1))
            session.tell(np.sum(points**2, axis=1), points[:, :2])
    np.testing.assert_allclose(session.result().x, [2, 1, 0], atol=1e-4)


def test_noise_is_measured() -> None:
    rng = np.random.default_rng(1)
    result = matde.minimize(lambda x: x @ x + rng.normal(), BOX, noisy=100, rng=1, max_evaluations=2000)
    assert result.standard_error == pytest.approx(0.1, rel=0.3)
    assert result.fun == pytest.approx(result.x @ result.x, abs=0.4)


@pytest.mark.parametrize("optimise", [matde.minimize, matde.differential_evolution])
def test_results_show_as_a_table_and_a_plot(optimise: Any) -> None:
    result = optimise(matde.formula(lambda x: np.where(x[0] > 4, x @ x, np.inf)), BOX, rng=1)
    result.note = "<b>"
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert {row[0].text: row[1].text for row in page[0]}["note"] == "<b>"
    assert page[1].tag.endswith("svg") and result.plot()._repr_svg_() in result._repr_html_()
    assert f"nfev: {result.nfev}\n" in repr(result)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": None}, TypeError, "neither"),
        ({"bounds": [(0, None)]}, ValueError, "x0"),
        ({"maxiter": 5}, TypeError, "maxiter.*max_evaluations"),
        ({"max_evaluations": 0}, ValueError, "max_evaluations"),
        ({"max_time": -1}, ValueError, "max_time"),
        ({"max_time": np.nan}, ValueError, "max_time"),
        ({"algorithm": "nelder-mead"}, ValueError, "jso"),
        ({"log_scale": True}, ValueError, "positive"),
        ({"min_batch": 10**15}, ValueError, "min_batch"),
        ({"vectorized": True, "workers": 2}, ValueError, "choose one"),
        ({"constraints": {"type": "le", "fun": np.sum}}, ValueError, "ineq"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, ValueError, "lb <= ub"),
        ({"checkpoint": "/no/such/folder/run.bin"}, OSError, "no/such"),
        ({"fun": lambda x: np.nan, "max_evaluations": 50}, ValueError, "NaN"),
    ],
)
def test_bad_arguments_are_refused(options: Any, error: type[Exception], message: str) -> None:
    with pytest.raises(error, match=message):
        matde.minimize(**{"fun": rosen, "bounds": BOX, **options})
