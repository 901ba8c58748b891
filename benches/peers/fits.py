#!/usr/bin/env python3
"""`matde fit` beside SciPy, on one thread: many small fits, and one with no start.

    pip install scipy
    cargo build --release
    python3 benches/peers/fits.py

Both get the same data and take turns. A ratio is the median of the rounds'. matde's time is the `seconds`
that it reports, which leaves out reading the table, as SciPy's does.
"""

import json
import statistics
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import curve_fit, least_squares

MATDE = Path(__file__).resolve().parents[2] / "target" / "release" / "matde"
ROUNDS = 5
SETS = 20_000


def matde_fit(table: str, *arguments: str) -> list[dict[str, Any]]:
    command = [str(MATDE), "fit", "-", *arguments, "--threads", "1", "--json"]
    done = subprocess.run(command, input=table, capture_output=True, text=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def as_table(header: str, *columns: Any) -> str:
    rows = zip(*(column.ravel().tolist() for column in np.broadcast_arrays(*columns)), strict=True)
    return "\n".join([header, *(",".join(map(repr, row)) for row in rows)])


def decay(t: Any, a: Any, k: Any, c: Any) -> Any:
    return a * np.exp(-k * t) + c


def many_decays() -> None:
    random, t = np.random.default_rng(1), np.linspace(0, 10, 30)
    truths = random.uniform([1, 0.2, 0], [5, 1, 1], (SETS, 3))
    ys = decay(t, *truths.T[..., None]) + 0.05 * random.normal(size=(SETS, t.size))
    table = as_table("set,t,y", np.arange(SETS)[:, None], t, ys)
    options = ["--by", "set", "--local", "--start", "a=3", "--start", "k=0.5", "--start", "c=0.5"]
    ours, theirs = [], []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        found = np.array([curve_fit(decay, t, y, p0=(3, 0.5, 0.5))[0] for y in ys])
        theirs.append(time.perf_counter() - start)
        reports = matde_fit(table, "y = a*exp(-k*t) + c", *options)
        ours.append(reports[0]["seconds"])
    squares = ((decay(t, *found.T[..., None]) - ys) ** 2).sum(axis=1)
    worse = sum(report["rss"] > (1 + 1e-9) * rss for report, rss in zip(reports, squares, strict=True))
    ratio = statistics.median(b / a for a, b in zip(ours, theirs, strict=True))
    rates = [SETS / statistics.median(times) for times in (ours, theirs)]
    print(
        f"{SETS} decays: {rates[0]:,.0f} a second, curve_fit {rates[1]:,.0f}; {ratio:.0f} times, {worse} worse"
    )


def peaks(p: Any, x: Any) -> Any:
    return decay(x, p[0], p[1], 0) + sum(p[i] * np.exp(-(((x - p[i + 1]) / p[i + 2]) ** 2)) for i in (2, 5))


def two_peaks() -> None:
    random, x = np.random.default_rng(1), np.arange(1.0, 251.0)
    truth = np.array([98, 0.011, 100, 110, 23, 73, 148, 20])
    model = "y = a*exp(-k*x) + b*exp(-((x - m)/s)^2) + d*exp(-((x - n)/w)^2)"
    ours, theirs, worse = [], [], 0
    for seed in range(4 * ROUNDS):
        y = peaks(truth, x) + 2.5 * random.normal(size=x.size)
        start = time.perf_counter()
        found = least_squares(lambda p, y: peaks(p, x) - y, 1.02 * truth, args=(y,))
        theirs.append(time.perf_counter() - start)
        [report] = matde_fit(as_table("x,y", x, y), model, "--seed", str(seed))
        ours.append(report["seconds"])
        worse += report["rss"] > (1 + 1e-9) * 2 * found.cost
    ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
    times = [1e3 * statistics.median(times) for times in (ours, theirs)]
    print(
        f"Two peaks: {times[0]:.1f} ms with no start, least_squares {times[1]:.1f} from a good one; ", end=""
    )
    print(f"{ratio:.1f} times as long, {worse} worse")


if __name__ == "__main__":
    many_decays()
    two_peaks()
