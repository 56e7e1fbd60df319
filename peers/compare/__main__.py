"""Prints a Markdown table of times. The exit status is 1 if a solver failed or an answer is wrong."""

import argparse
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .boxes import cavity, channel, phase_field
from .plates import plate
from .problems import Problem, grains, poisson, rock, smooth
from .ranks import in_slabs, moved
from .solvers import Failure, Outcome, Setting, amg, boomeramg, hypre, lu, multigrid, stencilmg
from .space import as_accurate, between_walls, cloud, conductor, hockney, second_order, wave
from .transforms import transforms


class Case(NamedTuple):
    problem: Callable[[int, int], Problem]
    dimensions: int
    cells: int
    peers: list[Callable[[Problem, Setting], Outcome]]


# PyAMG and the LU would take minutes on the largest grids.
CASES = {
    "tiny-2d": Case(poisson, 2, 64, [transforms, multigrid, hypre, amg]),
    "small-2d": Case(poisson, 2, 256, [transforms, multigrid, hypre, amg]),
    "middle-2d": Case(poisson, 2, 1024, [transforms, multigrid, hypre, amg]),
    "poisson-2d": Case(poisson, 2, 4096, [transforms, multigrid, hypre]),
    "awkward-2d": Case(poisson, 2, 3001, [transforms, multigrid, hypre]),
    "tiny-3d": Case(poisson, 3, 32, [transforms, multigrid, hypre, amg]),
    "small-3d": Case(poisson, 3, 64, [transforms, multigrid, hypre, amg]),
    "poisson-3d": Case(poisson, 3, 256, [transforms, multigrid, hypre]),
    "awkward-3d": Case(poisson, 3, 151, [transforms, multigrid]),
    "channel-2d": Case(channel, 2, 512, [transforms, multigrid]),
    "channel-3d": Case(channel, 3, 192, [transforms, multigrid]),
    "cavity-2d": Case(cavity, 2, 400, [transforms, multigrid]),
    "cavity-3d": Case(cavity, 3, 96, [transforms, multigrid]),
    "phase-field-2d": Case(phase_field, 2, 512, [transforms, multigrid]),
    "phase-field-3d": Case(phase_field, 3, 96, [transforms, multigrid]),
    "fmg-2d": Case(smooth, 2, 4096, [transforms]),
    "fmg-3d": Case(smooth, 3, 256, [transforms]),
    "small-cloud": Case(cloud, 3, 63, [hockney]),
    "middle-cloud": Case(cloud, 3, 117, [hockney]),
    "cloud": Case(cloud, 3, 199, [hockney]),
    "conductor": Case(conductor, 3, 127, [between_walls]),
    "compact-2d": Case(wave, 2, 1200, [second_order]),
    "awkward-compact-2d": Case(wave, 2, 1009, [second_order]),
    "compact-3d": Case(wave, 3, 150, [second_order]),
    "eight-digits": Case(wave, 2, 80, [as_accurate]),
    "small-rock-2d": Case(rock, 2, 512, [hypre, amg]),
    "rock-2d": Case(rock, 2, 2048, [hypre]),
    "rock-3d": Case(rock, 3, 160, [hypre]),
    "grains-2d": Case(grains, 2, 1024, [boomeramg]),
    "grains-3d": Case(grains, 3, 128, [boomeramg]),
    "ranks": Case(poisson, 3, 200, [multigrid, in_slabs, moved, hypre]),
    "ranks-rock": Case(rock, 3, 160, [in_slabs, moved, hypre]),
    "plate": Case(partial(plate, "clamped"), 2, 512, [lu]),
    "cantilever": Case(partial(plate, "cantilever"), 2, 512, [lu]),
    "varying-plate": Case(partial(plate, "gamma"), 2, 512, [lu]),
    "held-plate": Case(partial(plate, "fixed"), 2, 512, [lu]),
    "cut-plate": Case(partial(plate, "solid"), 2, 512, [lu]),
}

HEADER = """\
The two ratios are a solver's time over stencilmg's: below 1, stencilmg loses.

| case | solver | cores | set-up, ms | solve, ms | iterations | solve ratio | with set-up | answer |
|---|---|---|---|---|---|---|---|---|"""


def race(name: str, case: Case, setting: Setting) -> bool:
    """Prints the rows of a case, and says whether every answer is right."""
    label = f"{name}, {case.cells}{'²' if case.dimensions == 2 else '³'}"
    problem = case.problem(case.dimensions, case.cells)
    try:
        outcomes = [solver(problem, setting) for solver in [stencilmg, *case.peers]]
    except Failure as failure:
        print(f"| {label} | | | | | | | | **failed**: {failure} |", flush=True)
        return False
    ours, direct = outcomes[0], next((outcome.u for outcome in outcomes if outcome.iterations is None), None)
    checks = [problem.check(outcome.u, direct) for outcome in outcomes]
    for outcome, (quality, is_right) in zip(outcomes, checks, strict=True):
        ratios = outcome.solve / ours.solve, (outcome.setup + outcome.solve) / (ours.setup + ours.solve)
        cells = [
            label if outcome is ours else "",
            outcome.solver,
            str(outcome.threads),
            *(f"{1e3 * seconds:.{3 if seconds < 0.01 else 1}f}" for seconds in (outcome.setup, outcome.solve)),
            "direct" if outcome.iterations is None else str(outcome.iterations),
            *("" if outcome is ours else f"{ratio:.2f}" for ratio in ratios),
            quality if is_right else f"**wrong**: {quality}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    return all(is_right for _, is_right in checks)


def main() -> int:
    cores = len(os.sched_getaffinity(0))
    parser = argparse.ArgumentParser(prog="peers/run", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--threads", type=int, default=cores, help="threads or MPI ranks (default: one for each core)")
    parser.add_argument("--quick", action="store_true", help="shrink the grids, only to show that the tool works")
    for program in ["--stencilmg", "--programs"]:
        parser.add_argument(program, type=Path, required=True, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case is called {unknown[0]}; there are {', '.join(CASES)}")
    if not 1 <= arguments.threads <= cores:
        parser.error(f"--threads must be from 1 to {cores}")

    setting = Setting(arguments.stencilmg.resolve(), arguments.programs.resolve(), arguments.threads)
    print("A quick run: these times mean nothing.\n\n" * arguments.quick + HEADER, flush=True)
    cases = {name: CASES[name] for name in arguments.cases or CASES}
    if arguments.quick:
        cases = {name: case._replace(cells=max(case.cells // 16, 24)) for name, case in cases.items()}
    verdicts = [race(name, case, setting) for name, case in cases.items()]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
