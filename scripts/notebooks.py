#!/usr/bin/env python3
"""Runs the notebooks, and fails on any error or panic.

execute  installs evcxr and Jupyter's runner if need be, and saves fresh outputs in each notebook
check    needs only Cargo: it compiles each notebook's cells as one program, with the default features, and runs that
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = ROOT / "notebooks"
WORK = ROOT / "target" / "notebooks"
EVCXR = "evcxr_jupyter@0.22.0"


def run(*command: str | Path, cwd: Path = ROOT, **environment: str) -> str:
    """Gives what the command prints, or ends this script if it fails."""
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=False
    )
    if done.returncode != 0:
        sys.exit(f"{done.stdout}\nfailed: {' '.join(map(str, command))}")
    return done.stdout


def code_cells(notebook: Path) -> list[dict[str, Any]]:
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def check_outputs(notebook: Path) -> None:
    """evcxr reports success for a cell that panics, so its outputs have to be searched."""
    for number, cell in enumerate(code_cells(notebook), 1):
        failed = any(out["output_type"] == "error" or "panicked at" in str(out) for out in cell["outputs"])
        if failed or cell["execution_count"] is None:
            sys.exit(f"{notebook.name}: cell {number} {'failed' if failed else 'was never run'}")


def execute(notebooks: list[Path]) -> None:
    python = WORK / "python" / "bin" / "python"
    if "MKLROOT" not in os.environ:
        os.environ["MKLROOT"] = run(ROOT / "scripts" / "install-mkl").strip()
    if not shutil.which("evcxr_jupyter"):
        # This takes ten minutes; full optimisation would take far longer, and none is too slow to use.
        run("cargo", "install", "--locked", EVCXR, CARGO_PROFILE_RELEASE_OPT_LEVEL="1")
    run("evcxr_jupyter", "--install")
    run(sys.executable, "-m", "venv", python.parent.parent)
    run(python, "-m", "pip", "install", "--quiet", "nbconvert")
    for notebook in notebooks:
        options = ["--to", "notebook", "--execute", "--inplace", "--ExecutePreprocessor.timeout=1800"]
        options.append("--ExecutePreprocessor.record_timing=False")
        # One build folder for all, so that they share the compiled library.
        run(python, "-m", "nbconvert", *options, notebook, EVCXR_TMPDIR=str(WORK / "evcxr"))
        check_outputs(notebook)


def as_program(notebook: Path) -> str:
    """The cells without evcxr's commands. A cell that ends in a value displays it, as in evcxr."""
    statements = []
    for cell in code_cells(notebook):
        code = "".join(line for line in cell["source"] if not line.startswith(":")).strip()
        statements.append(code if not code or code.endswith((";", "}")) else f"{code}.evcxr_display();")
    body = "\n".join(statements)
    return f"fn main() -> Result<(), Box<dyn std::error::Error>> {{\n{body}\nOk(())\n}}\n"


def built_library() -> Path:
    """The library as `cargo test` builds it. Built alone, it has other features and would be compiled again."""
    lines = run("cargo", "build", "--example=fit_curve", "--message-format=json").splitlines()
    files = (Path(file) for line in lines for file in json.loads(line).get("filenames", []))
    return next(file for file in files if file.match("libmatde-*.rlib"))


def check(notebooks: list[Path]) -> None:
    folder = WORK / "cells"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    library = built_library()
    linking = [f"--extern=matde={library}", f"-Ldependency={library.parent}"]
    for notebook in notebooks:
        check_outputs(notebook)
        program = folder / f"notebook-{notebook.stem}"
        source = program.with_suffix(".rs")
        source.write_text(as_program(notebook), encoding="utf-8")
        run("rustc", "--edition=2024", "-Copt-level=1", *linking, source, "-o", program)
        if "EVCXR_BEGIN_CONTENT" not in run(program, cwd=folder):
            sys.exit(f"{notebook.name} displayed nothing")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["execute", "check"])
    parser.add_argument("notebooks", nargs="*", type=Path, help="all of them by default")
    arguments = parser.parse_args()
    notebooks = [path.resolve() for path in arguments.notebooks] or sorted(NOTEBOOKS.glob("*.ipynb"))
    (execute if arguments.action == "execute" else check)(notebooks)
    print(f"{len(notebooks)} notebooks ran")


if __name__ == "__main__":
    main()
