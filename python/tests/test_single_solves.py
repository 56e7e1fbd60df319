"""What one solve may ask for, and solvers that are copied."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stencilmg import ConvergenceError, Solver, solve

ZERO = {"all": "dirichlet"}
SHAPE = (33, 20)
NOISE = np.random.default_rng(0).uniform(1, 2, SHAPE)


@pytest.mark.parametrize("keywords", [{}, {"beta": NOISE}])
def test_out_may_be_float32(keywords):
    out = np.ones(SHAPE, "f4", order="F")
    assert solve(NOISE, guess=out, out=out, boundary=ZERO, **keywords) is out
    assert_allclose(out, solve(NOISE, boundary=ZERO, **keywords), atol=1e-6)


def test_tolerances_hold_for_one_solve():
    solver = Solver(SHAPE, boundary=ZERO, method="multigrid", rtol=1e-8)

    def cycles(**tolerances):
        solver.solve(NOISE, **tolerances)
        return solver.report.cycles

    usual = cycles()
    assert cycles(atol=1e9) == 0 < cycles(rtol=1e-2) < usual < cycles(rtol=1e-12)
    with pytest.raises(ConvergenceError):
        cycles(max_cycles=1)
    assert cycles() == usual


@pytest.mark.parametrize(
    "keywords", [{"boundary": ZERO}, {"boundary": ZERO, "beta": NOISE}, {"boundary": {"all": "clamped"}, "gamma": 1}]
)
def test_a_fixed_number_of_cycles_is_no_error(keywords):
    solver = Solver(SHAPE, method="multigrid", rtol=0.5, **keywords)
    u = solver.solve(NOISE, cycles=3)
    assert (solver.report.cycles, solver.report.status) == (3, "max_cycles")
    assert_allclose(u, solve(NOISE, **keywords), atol=0.02 * u.max())


@pytest.mark.parametrize(
    "keywords", [{"rtol": -1}, {"atol": "1"}, {"max_cycles": 1.5}, {"cycles": -1}, {"cycles": 2, "rtol": 1}]
)
def test_bad_tolerances_are_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        Solver(SHAPE, boundary=ZERO).solve(1, **keywords)


def busy_medium():
    walls = {
        "all": {"transfer": {"coefficient": "1 + y", "ambient": 2}},
        "y_low": {"flux": "x"},
        "y_high": {"robin": {"a": 1, "b": 2}},
    }
    solver = Solver(
        SHAPE, coordinates="cylindrical", y="y^2", arrays={"k": NOISE}, boundary=walls, solid="x + y > 1.7", rtol=1e-6
    )
    solver.update(alpha="k", beta={"x": np.ones((34, 20)), "y": NOISE}, level_set="hypot(x, y - 0.5) - 0.2", value="y")
    return solver


def plate():
    solver = Solver(
        SHAPE, gamma=1, size=(2, 1), origin=(1, -1), boundary={"x": "periodic", "y": "clamped"}, method="cg"
    )
    solver.update(gamma=2, alpha=3, boundary={"y_low": {"clamped": {"slope": "x"}}})
    return solver


@pytest.mark.parametrize(
    "build", [busy_medium, plate, lambda: Solver(9, centering="cell", fixed="x < 0.2", value=3, boundary=ZERO)]
)
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))])
def test_a_copy_solves_alike_and_is_its_own(build, duplicate):
    solver = build()
    solver.solve(1, rtol=1e-1)
    twin = duplicate(solver)
    assert twin.report == solver.report
    wanted = solver.solve("x")
    assert_array_equal(twin.solve("x"), wanted)
    twin.update(alpha=1e4)
    assert_array_equal(solver.solve("x"), wanted)


def test_a_pickle_needs_no_file(tmp_path):
    np.save(tmp_path / "k.npy", NOISE)
    solver = Solver(SHAPE, beta=tmp_path / "k.npy", arrays={"k": tmp_path / "k.npy"}, boundary=ZERO)
    (tmp_path / "k.npy").unlink()
    assert_array_equal(pickle.loads(pickle.dumps(solver)).solve("k"), solver.solve(NOISE))


def test_the_operators_take_complex_vectors():
    solver = Solver(SHAPE, centering="cell", beta=NOISE, boundary=ZERO)
    x, y = NOISE.ravel(), NOISE.ravel()[::-1]
    for operator in (solver.operator(), solver.preconditioner()):
        assert_array_equal(operator @ (x + 1j * y), operator @ x + 1j * (operator @ y))
