"""What SciPy's own tests leave out."""

import inspect
import itertools
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen
from scipy.stats import qmc

import matde
from matde import differential_evolution

BOX = [(-2.0, 2.0)] * 3
FORMS: dict[str, Any] = {"plain": lambda f: f, "formula": matde.formula}
both_forms = pytest.mark.parametrize("wrap", FORMS.values(), ids=FORMS)


def bowl(x: Any) -> Any:
    return np.sum((x - 1) ** 2, axis=0) + 1


def test_the_signature_is_scipys() -> None:
    theirs, ours = (
        [(p.name, p.kind, p.default) for p in inspect.signature(f).parameters.values() if p.name != "seed"]
        for f in (scipy.optimize.differential_evolution, differential_evolution)
    )
    assert ours == theirs


@both_forms
def test_the_result_has_scipys_fields_and_class(wrap: Any) -> None:
    for constraints in ((), LinearConstraint([[1, 1, 1]], ub=2)):
        theirs = scipy.optimize.differential_evolution(
            bowl, BOX, rng=1, constraints=constraints, polish=False
        )
        ours = differential_evolution(wrap(bowl), BOX, rng=1, constraints=constraints, polish=False)
        assert isinstance(ours, scipy.optimize.OptimizeResult)
        assert {key: np.shape(value) for key, value in ours.items()} == {
            k: np.shape(v) for k, v in theirs.items()
        }
        np.testing.assert_equal(dict(pickle.loads(pickle.dumps(ours))), dict(ours))


MUTANTS: dict[str, tuple[int, Callable[..., Any]]] = {
    "best1": (2, lambda own, best, a, b: best + 0.25 * (a - b)),
    "rand1": (3, lambda own, best, a, b, c: a + 0.25 * (b - c)),
    "best2": (4, lambda own, best, a, b, c, d: best + 0.25 * (a + b - c - d)),
    "rand2": (5, lambda own, best, a, b, c, d, e: a + 0.25 * (b + c - d - e)),
    "currenttobest1": (2, lambda own, best, a, b: own + 0.25 * (best - own + a - b)),
    "randtobest1": (3, lambda own, best, a, b, c: a + 0.25 * (best - a + b - c)),
}


@pytest.mark.parametrize("crossover", ["bin", "exp"])
@pytest.mark.parametrize("mutation", MUTANTS)
def test_each_strategy_makes_the_trials_that_scipy_documents(mutation: str, crossover: str) -> None:
    first, seen = np.random.default_rng(1).uniform(-1, 1, (6, 40)), []

    def record(x: Any) -> Any:
        seen.append(x)
        return bowl(x)

    options: Any = {"init": first, "mutation": 0.25, "recombination": 0.6, "maxiter": 1, "polish": False}
    differential_evolution(record, [(-9, 9)] * 40, strategy=mutation + crossover, rng=1, **options)
    (count, mutant), best = MUTANTS[mutation], min(first, key=bowl)
    for member, (own, trial) in enumerate(zip(first, seen[6:], strict=True)):
        crossed = trial != own
        donors = itertools.permutations(np.delete(first, member, 0), count)
        assert any(np.allclose(mutant(own, best, *rows)[crossed], trial[crossed]) for rows in donors)
        runs = np.count_nonzero(crossed & ~np.roll(crossed, 1))
        assert runs == 1 if crossover == "exp" else runs > 3


@both_forms
@pytest.mark.parametrize(("tol", "atol"), [(1e-3, 0.0), (0.0, 1e-6)])
def test_it_stops_at_the_first_generation_within_tolerance(wrap: Any, tol: float, atol: float) -> None:
    verdicts = []

    def watch(intermediate_result: Any) -> None:
        energies = intermediate_result.population_energies
        verdicts.append(energies.std() <= atol + tol * abs(energies.mean()))

    options: Any = {"tol": tol, "atol": atol, "rng": 1, "polish": False}
    watched = differential_evolution(wrap(bowl), BOX, callback=watch, **options)
    assert verdicts == [False] * (watched.nit - 1) + [True]
    assert watched.success and watched.nfev == 45 * (watched.nit + 1)
    np.testing.assert_equal(dict(differential_evolution(wrap(bowl), BOX, **options)), dict(watched))
    assert differential_evolution(wrap(bowl), BOX, maxiter=watched.nit, **options).success
    assert not differential_evolution(wrap(bowl), BOX, maxiter=watched.nit - 1, **options).success


def test_every_way_to_evaluate_gives_one_run() -> None:
    options: Any = {"rng": 1, "updating": "deferred", "maxiter": 10, "polish": False}
    plain = differential_evolution(rosen, BOX, **options)
    ways: list[Any] = [{"workers": 2}, {"workers": map}, {"vectorized": True}]
    for way in ways:
        np.testing.assert_equal(
            differential_evolution(rosen, BOX, **way, **options).population, plain.population
        )
    for way in ({}, ways[0], ways[2]):
        traced = differential_evolution(matde.formula(rosen), BOX, **way, **options)
        np.testing.assert_equal(traced.population, plain.population)


def test_seeds() -> None:
    def run(**options: Any) -> Any:
        return differential_evolution(bowl, BOX, maxiter=2, polish=False, **options).fun

    assert run(rng=1) == run(seed=1) == run(rng=np.random.default_rng(1)) != run(rng=2)
    assert run(seed=np.random.RandomState(1)) == run(seed=np.random.RandomState(1))
    np.random.seed(1)
    unseeded = run(), run()
    np.random.seed(1)
    assert unseeded[0] == run() != unseeded[1]


@pytest.mark.parametrize(("init", "members"), [("latinhypercube", 45), ("sobol", 64), ("halton", 45)])
def test_first_populations_are_more_even_than_random_ones(init: str, members: int) -> None:
    def discrepancy(init: str, seed: int) -> Any:
        result = differential_evolution(bowl, [(0, 1)] * 3, init=init, maxiter=0, polish=False, rng=seed)
        assert len(result.population) == (45 if init == "random" else members)
        return qmc.discrepancy(result.population)

    assert sum(discrepancy(init, seed) for seed in range(9)) < 0.4 * sum(
        discrepancy("random", s) for s in range(9)
    )


def test_x0_replaces_the_first_member_and_init_is_clipped() -> None:
    first = np.asfortranarray(np.linspace([-9, 0, 0], [9, 0.5, 0], 5))
    result = differential_evolution(bowl, BOX, init=first, x0=[1, 1, 1], maxiter=0, polish=False)
    np.testing.assert_equal(result.population, [[1, 1, 1], *np.clip(first[1:], -2, 2)])


@both_forms
def test_integers_fixed_variables_and_the_gradient(wrap: Any) -> None:
    bounds = [(1.5, 4.5), (0, 0), (-2, 0.5), (-2, 2)]
    result = differential_evolution(wrap(bowl), bounds, integrality=[1, 0, 0, 0], rng=1)
    assert result.population.shape == (45, 4) and set(result.population[:, 0]) <= {2, 3, 4}
    np.testing.assert_allclose(result.x, [2, 0, 0.5, 1], atol=1e-6)
    np.testing.assert_allclose(result.jac, [0, 0, -1, 0], atol=1e-5)


@both_forms
def test_all_kinds_of_constraint(wrap: Any) -> None:
    constraints = [
        LinearConstraint(scipy.sparse.csr_array([[1.0, 0, 0]]), ub=0.25),
        NonlinearConstraint(wrap(lambda x: [x[1] ** 2, x[0] + x[2]]), [0, -9], [0.25, 9]),
        Bounds([-2, -2, 1.5], 2),
    ]
    result = differential_evolution(wrap(bowl), BOX, constraints=constraints, rng=1)
    np.testing.assert_allclose(result.x, [0.25, 0.5, 1.5], atol=1e-6)
    assert result.success and result.maxcv == 0 and [len(part) for part in result.constr] == [1, 2, 3]


@both_forms
def test_an_equality_is_left_to_polishing(wrap: Any) -> None:
    with pytest.warns(UserWarning, match="didn't find a solution"):
        result = differential_evolution(
            wrap(bowl), BOX, constraints=LinearConstraint([1, 1, 1], 0, 0), maxiter=5, rng=1
        )
    np.testing.assert_allclose(result.x, 0, atol=1e-5)
    assert result.maxcv == pytest.approx(abs(result.x.sum())) and result.maxcv <= 1e-6


@pytest.mark.parametrize("polish", [False, True])
def test_infeasible_points_are_kept_from_the_objective(polish: bool) -> None:
    sums = []

    def record(x: Any) -> Any:
        sums.append(x.sum())
        return bowl(x)

    constraint = NonlinearConstraint(np.sum, -np.inf, 1.5, keep_feasible=polish)
    result = differential_evolution(record, BOX, constraints=constraint, polish=polish, rng=1)
    assert max(sums) <= 1.5 and result.nfev == len(sums)
    assert result.fun == pytest.approx(1.75, abs=1e-6 if polish else 0.1)


def test_a_callable_strategy() -> None:
    def best1(candidate: int, population: Any, rng: Any) -> Any:
        assert bowl(population[0]) == min(map(bowl, population))
        a, b = population[rng.choice(len(population), 2, replace=False)]
        return np.where(rng.random(3) < 0.7, population[0] + 0.7 * (a - b), population[candidate])

    bounds = [(-2, 2), (-2, 0.5), (1.5, 4)]
    result = differential_evolution(
        bowl, bounds, strategy=best1, integrality=[0, 0, 1], tol=1e-9, polish=False, rng=1
    )
    np.testing.assert_allclose(result.x, [1, 0.5, 2], atol=1e-3)
    assert result.success and result.nfev == 45 * (result.nit + 1)


@both_forms
def test_nan_loses(wrap: Any) -> None:
    with np.errstate(invalid="ignore"):
        result = differential_evolution(wrap(lambda x: bowl(x) + 0 * np.sqrt(x[0])), BOX, rng=1)
        assert result.fun == pytest.approx(1) and result.success
        nowhere = differential_evolution(wrap(lambda x: np.sqrt(x[0] - 9)), BOX, maxiter=3)
    assert np.isnan(nowhere.fun) and not nowhere.success


def test_disp_and_the_older_callback(capsys: pytest.CaptureFixture[str]) -> None:
    seen = []
    result = differential_evolution(
        bowl, BOX, disp=True, callback=lambda x, convergence: seen.append(convergence), rng=1
    )
    assert max(seen[:-1]) < 1 <= seen[-1]
    assert f"differential_evolution step {result.nit}: f(x)= 1." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (bowl, {"updating": "immediate"}, "overridden updating='immediate'"),
        (
            matde.formula(bowl),
            {"constraints": NonlinearConstraint(np.sum, 0, 9)},
            "called as a plain function",
        ),
    ],
)
def test_what_is_overridden_is_warned_of(function: Any, options: Any, message: str) -> None:
    with pytest.warns(UserWarning, match=message) as caught:
        differential_evolution(function, BOX, maxiter=1, rng=1, **options)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": []}, ValueError, "bounds"),
        ({"bounds": [(1, 0)]}, ValueError, "variable 0"),
        ({"bounds": [(0, np.inf)]}, ValueError, "finite"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, ValueError, "integer values"),
        ({"integrality": [0, 2]}, ValueError, "integrality"),
        ({"maxiter": -1}, ValueError, "maxiter"),
        ({"popsize": 2.5}, ValueError, "popsize"),
        ({"popsize": 10**12}, MemoryError, "too large"),
        ({"popsize": 10**30, "init": "sobol"}, MemoryError, "too large"),
        ({"popsize": 10**12, "init": "halton"}, MemoryError, "too large"),
        ({"popsize": 1, "strategy": "rand2bin"}, ValueError, "6 members"),
        ({"mutation": (0.5, 2)}, ValueError, "mutation constant"),
        ({"recombination": 1.5}, ValueError, "recombination"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"init": "grid"}, ValueError, "grid"),
        ({"init": np.full((5, 3), np.nan)}, ValueError, "NaN"),
        ({"x0": [0, 0]}, ValueError, "x0"),
        ({"updating": "never"}, ValueError, "never"),
        ({"workers": 0, "updating": "deferred"}, ValueError, "workers"),
        ({"workers": lambda f, points: [], "updating": "deferred"}, RuntimeError, "map-like"),
        ({"func": matde.formula(bowl), "workers": map, "updating": "deferred"}, TypeError, "own threads"),
        ({"func": lambda x: None}, RuntimeError, "scalar value"),
        ({"func": lambda x: 1j}, RuntimeError, "scalar value"),
        ({"func": matde.formula(np.sin)}, RuntimeError, "scalar value"),
        ({"constraints": [np.sum]}, ValueError, "unknown type"),
        ({"constraints": LinearConstraint([1, 1])}, ValueError, "3 columns"),
        ({"constraints": NonlinearConstraint(lambda x: x[x > 0], 0, 1)}, RuntimeError, "wrong shape"),
        ({"rng": 1, "seed": 1}, TypeError, "both"),
    ],
)
def test_bad_arguments_are_refused(options: Any, error: type[Exception], message: str) -> None:
    with pytest.raises(error, match=message):
        differential_evolution(**{"func": bowl, "bounds": BOX, **options})
