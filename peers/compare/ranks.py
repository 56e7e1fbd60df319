"""stencilmg on MPI ranks, through its C interface. The times include all that moves between the ranks."""

import re
import tempfile
from pathlib import Path

import numpy as np

from .problems import Problem
from .solvers import MPI_SETTINGS, Outcome, Setting, output_of, repeats


def on_ranks(problem: Problem, setting: Setting, name: str, layout: int) -> Outcome:
    text, arrays = problem.files("auto")
    shape = arrays["source"].shape
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.toml").write_text(re.sub(r"equation = .*", "", text))
        for key, values in (arrays | {"solution": np.zeros(shape)}).items():
            values.tofile(Path(folder, key))
        command: list[object] = ["mpirun", "--use-hwthread-cpus", "-np", setting.threads, setting.programs / "blocks"]
        command += [len(shape), shape[0], layout, repeats(problem)]
        runs = [[float(word) for word in output_of(command, folder, MPI_SETTINGS).split()] for _ in range(3)]
        u = np.fromfile(Path(folder, "solution")).reshape(shape)
    setup, solve, cycles = map(min, zip(*runs, strict=True))
    return Outcome(name, setting.threads, setup, solve, problem.unknowns_of(u), int(cycles))


def in_slabs(problem: Problem, setting: Setting) -> Outcome:
    return on_ranks(problem, setting, "stencilmg, ranks with slabs", 0)


def moved(problem: Problem, setting: Setting) -> Outcome:
    """Any two blocks are slabs, so the only arrays that two ranks must move are those that one of them has alone."""
    return on_ranks(problem, setting, "stencilmg, ranks that move the arrays", 1)
