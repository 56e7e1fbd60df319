"""What a call from Python adds to the library's own time, for Poisson's equation on 1024² cells."""

import statistics
import time
from collections.abc import Callable

import numpy as np

import stencilmg

REPEATS = 41


def measure(name: str, call: Callable[[], float]) -> None:
    """Time `call`, which returns the seconds that the library says it took."""
    pairs = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        inside = call()
        pairs.append((time.perf_counter() - start, inside))
    whole, library = (1e3 * statistics.median(times) for times in zip(*pairs, strict=True))
    overhead = statistics.median(outside / inside - 1 for outside, inside in pairs)
    print(f"{name:<28} {whole:7.2f} ms, of which the library {library:7.2f} ms: {overhead:+.1%}")


def main() -> None:
    f = np.random.default_rng(0).normal(size=(1024, 1024))
    out = np.zeros_like(f)

    def build() -> stencilmg.Solver:
        return stencilmg.Solver(f.shape, centering="cell", boundary={"all": {"dirichlet": 0.5}})

    def once() -> float:
        # This is all that `stencilmg.solve` does, but it keeps the report.
        solver = build()
        solver.solve(f)
        return solver.report.setup_seconds + solver.report.solve_seconds

    reused = build()

    def again(out: np.ndarray | None) -> float:
        reused.solve(f, out=out)
        return reused.report.solve_seconds

    measure("build and solve", once)
    measure("solve again", lambda: again(None))
    measure("solve again, with out=", lambda: again(out))


if __name__ == "__main__":
    main()
