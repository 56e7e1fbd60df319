"""The GIL, Ctrl-C, several threads, and forks."""

import multiprocessing
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from stencilmg import Solver, solve

ZERO = {"all": "dirichlet"}


def slow_solver(points):
    """Plain refinement on a wild medium all but never ends, so a solve that is not stopped hangs the test."""
    beta = 10 ** np.random.default_rng(3).uniform(-6, 6, (points, points))
    return Solver(beta.shape, centering="cell", beta=beta, boundary=ZERO, method="ir", rtol=0, max_cycles=10**9)


@pytest.mark.parametrize("points", [90, 300])
def test_another_thread_runs_during_a_solve_and_ctrl_c_stops_it(points):
    solver, out, refusals = slow_solver(points), np.zeros((points, points)), []

    def interrupt():
        while not out.any():
            pass
        try:
            solver.update(alpha=1)
        except ValueError as error:
            refusals.append(str(error))
        signal.raise_signal(signal.SIGINT)

    # A shell starts background jobs with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = threading.Thread(target=interrupt, daemon=True)
    thread.start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(1, out=out)
    thread.join()
    signal.signal(signal.SIGINT, previous)

    assert refusals == ["the solver is in use; give each thread a solver of its own"]
    assert np.isfinite(out).all()
    solver.update(beta=1)
    assert solver.solve(1).max() == pytest.approx(0.0737, rel=0.01)


def test_solvers_in_several_threads_share_a_source():
    f = np.random.default_rng(4).normal(size=(150, 150))
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda alpha: solve(f, alpha=alpha, boundary=ZERO), range(8)))
    for alpha, answer in enumerate(answers):
        assert_array_equal(answer, solve(f, alpha=alpha, boundary=ZERO))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve():
    f = np.ones((200, 200))
    expected = solve(f, boundary=ZERO)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(solve, [f], {"boundary": ZERO}).get(timeout=120), expected)
