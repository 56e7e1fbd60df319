"""Each solver, timed from a zero guess. Reading files and assembling a peer's matrix are never counted."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyamg
from scipy.sparse.linalg import splu

from .problems import RTOL, Array, Problem

T = TypeVar("T")

# The ranks talk through shared memory and loopback alone.
MPI_SETTINGS = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


@dataclass
class Setting:
    stencilmg: Path
    programs: Path
    """The folder of what `run` has compiled."""
    threads: int


@dataclass
class Outcome:
    solver: str
    threads: int
    setup: float
    solve: float
    u: Array
    iterations: int | None = None
    """None for a direct solver."""


class Failure(Exception):
    """A solver gave no answer."""


def output_of(command: list[object], folder: str, settings: dict[str, str] | None = None) -> str:
    words, environment = [str(word) for word in command], os.environ | (settings or {})
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(f"{Path(words[0]).name} exited with {done.returncode}: {' '.join(done.stderr.split())}")
    return done.stdout


def repeats(problem: Problem) -> int:
    """How many solves the best is taken from."""
    return 20 if problem.source.size < 1 << 17 else 5 if problem.source.size < 1 << 21 else 3


def best_of(count: int, work: Callable[[], T]) -> tuple[float, T]:
    times = []
    for _ in range(count):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def stencilmg(problem: Problem, setting: Setting, method: str = "auto") -> Outcome:
    """Each of a few processes sets up once, and repeats its solve as the peers do."""
    text, arrays = problem.files(method)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.toml").write_text(text)
        for name, array in arrays.items():
            np.save(Path(folder, f"{name}.npy"), array)
        command = [setting.stencilmg, "solve", "problem.toml", "--json", "--threads", setting.threads]
        command += ["--repeat", repeats(problem)]
        reports = [json.loads(output_of([*command, *output], folder)) for output in ([], [], ["-o", "u.npy"])]
        u = np.load(Path(folder, "u.npy"))
    setup, solve = (min(report[key] for report in reports) for key in ("setup_seconds", "solve_seconds"))
    name = f"stencilmg, {reports[-1]['method']}"
    return Outcome(name, setting.threads, setup, solve, problem.unknowns_of(u), reports[-1]["cycles"])


def multigrid(problem: Problem, setting: Setting) -> Outcome:
    return stencilmg(problem, setting, "multigrid")


def best_of_hypre(problem: Problem, setting: Setting, program: str, variants: dict[str, list[object]]) -> Outcome:
    """Runs a program with each variant's arguments. The fastest solve counts, among those that converge."""
    source, outcomes = problem.source, []
    with tempfile.TemporaryDirectory() as folder:
        for name, values in [("matrix", problem.bands()), ("source", source), ("solution", np.zeros_like(source))]:
            values.tofile(Path(folder, name))
        for name, choices in variants.items():
            launch: list[object] = ["mpirun", "--use-hwthread-cpus", "-np", setting.threads, setting.programs / program]
            arguments = [source.ndim, len(source), *choices, RTOL, repeats(problem) - 1]
            setup, solve, iterations = output_of([*launch, *arguments], folder, MPI_SETTINGS).split()
            u = np.fromfile(Path(folder, "solution")).reshape(source.shape)
            outcomes.append(Outcome(name, setting.threads, float(setup), float(solve), u, int(iterations)))
    return min(outcomes, key=lambda outcome: (not problem.check(outcome.u, None)[1], outcome.solve))


def hypre(problem: Problem, setting: Setting) -> Outcome:
    """PFMG under CG. In a medium it tries both its kinds of coarse operator."""
    variants: dict[str, list[object]] = {"hypre PFMG-CG": [0]}
    if problem.beta is not None:
        variants["hypre PFMG-CG, Galerkin"] = [1]
    return best_of_hypre(problem, setting, "pfmg", variants)


def boomeramg(problem: Problem, setting: Setting) -> Outcome:
    """BoomerAMG under CG, with two thresholds of strength, and with aggressive coarsening of the finest level."""
    variants: dict[str, list[object]] = {
        "hypre BoomerAMG-CG": [0.25, 0],
        "hypre BoomerAMG-CG, threshold 0.5": [0.5, 0],
        "hypre BoomerAMG-CG, aggressive": [0.25, 1],
    }
    return best_of_hypre(problem, setting, "boomeramg", variants)


def amg(problem: Problem, _: Setting) -> Outcome:
    """Classical algebraic multigrid under CG. It has no threads."""
    matrix = problem.matrix
    setup, hierarchy = best_of(1, lambda: pyamg.ruge_stuben_solver(matrix))
    history: list[float] = []
    solve, u = best_of(
        2, lambda: hierarchy.solve(problem.source.ravel(), tol=RTOL, maxiter=200, accel="cg", residuals=history)
    )
    return Outcome("PyAMG Ruge-Stüben CG", 1, setup, solve, u.reshape(problem.source.shape), len(history) - 1)


def lu(problem: Problem, _: Setting) -> Outcome:
    """SuperLU, told that the matrix is symmetric and definite. Its set-up is the factorisation. It has no threads.

    Rounding the matrix of a plate costs digits, so a step of refinement follows, which is not timed.
    """
    matrix, options = problem.matrix.tocsc(), {"SymmetricMode": True}
    setup, factors = best_of(1, lambda: splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options))
    solve, u = best_of(repeats(problem), lambda: factors.solve(problem.source.ravel()))
    u += factors.solve((problem.source - problem.apply(u.reshape(problem.source.shape))).ravel())
    return Outcome("SciPy sparse LU", 1, setup, solve, u.reshape(problem.source.shape))
