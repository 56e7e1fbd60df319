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


def slow_solver(shape):
    """A long beam or strip is far beyond cycles in f16: they go on for thousands, and never converge."""
    ends = {"all": "periodic", "x": "clamped"}
    return Solver(shape, gamma=1, boundary=ends, method="cg", precision="f16", rtol=0, max_cycles=10**9)


def interrupt_solve(solver, out, meanwhile):
    """Starts a solve, calls `meanwhile` on another thread once it is under way, and stops it with Ctrl-C."""

    def interrupt():
        while not out.any():
            pass
        try:
            meanwhile()
        finally:
            signal.raise_signal(signal.SIGINT)

    thread = threading.Thread(target=interrupt, daemon=True)
    thread.start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(np.random.default_rng(3).normal(size=out.shape), out=out)
    thread.join()


@pytest.mark.parametrize("points", [8100, 9000])
def test_another_thread_runs_during_a_solve_and_ctrl_c_stops_it(points):
    solver, out, refusals = slow_solver((points,)), np.zeros(points), []

    def update():
        try:
            solver.update(alpha=1)
        except ValueError as error:
            refusals.append(str(error))

    interrupt_solve(solver, out, update)
    assert refusals == ["the solver is in use; give each thread a solver of its own"]
    assert np.isfinite(out).all()
    solver.update(alpha=1e24)
    assert 1e24 * solver.solve(1).max() == pytest.approx(1, rel=0.01)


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


def test_slices_that_share_no_element_can_be_used_at_once():
    both = np.zeros((9000, 16))
    left, right, outcomes = both[:, :8], both[:, 8:], []

    def use_both():
        for call in [
            lambda: solve(np.ones(right.shape), boundary=ZERO, out=right),
            lambda: solve(right, beta=right + 1, guess=right, boundary=ZERO),
            lambda: solve(both[:, 7:15], boundary=ZERO),
            lambda: Solver(left.shape, alpha=left, boundary=ZERO),
        ]:
            try:
                outcomes.append(call().max() > 0)
            except ValueError as error:
                outcomes.append(str(error))

    interrupt_solve(slow_solver(left.shape), left, use_both)
    assert outcomes == [True, True, *["an array is in use by a solve in another thread"] * 2]
