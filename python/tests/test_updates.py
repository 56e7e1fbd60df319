"""What an update keeps, and what a solver tells its caller."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stencilmg import Solver, SolverWarning, solve

ZERO = {"all": "dirichlet"}


@pytest.mark.parametrize(
    ("keywords", "changes"),
    [
        ({"boundary": ZERO}, {"beta": 0}),
        ({"boundary": ZERO}, {"beta": "10^(40*x)", "boundary": {"all": {"dirichlet": 5}}}),
        ({"boundary": ZERO, "beta": "1 + x"}, {"beta": 0}),
        ({"boundary": {"all": "clamped"}, "gamma": 1}, {"gamma": "10^(30*x)"}),
        ({"boundary": {"all": "clamped"}, "gamma": "1 + x"}, {"gamma": "10^(30*x)", "poisson_ratio": 0.3}),
    ],
)
def test_a_refused_update_names_its_key_and_changes_nothing(keywords, changes):
    solver = Solver((9, 9), **keywords)
    before = solver.solve(1.0)
    with pytest.raises(ValueError, match=next(iter(changes))):
        solver.update(**changes)
    assert_array_equal(solver.solve(1.0), before)
    assert_array_equal(pickle.loads(pickle.dumps(solver)).solve(1.0), before)


@pytest.mark.parametrize(
    ("kind", "data", "change"),
    [
        ("transfer", {"coefficient": 5, "ambient": 300}, {"coefficient": 6}),
        ("transfer", {"coefficient": 5, "ambient": 300}, {"ambient": "x"}),
        ("robin", {"a": 1, "b": 2, "value": 3}, {"a": 1, "b": 2}),
        ("robin", {"a": 1, "b": 2, "value": 3}, {"value": 4}),
        ("clamped", {"value": 1, "slope": 2}, {"slope": 3}),
        ("simply_supported", {"value": 1, "laplacian": 2}, {"value": 3}),
    ],
)
def test_an_update_keeps_the_data_that_it_does_not_name(kind, data, change):
    gamma = int(kind in ("clamped", "simply_supported"))
    solver = Solver((9, 9), gamma=gamma, boundary={"all": {kind: data}})
    solver.update(boundary={"all": {kind: change}})
    assert_allclose(solver.solve(1.0), solve(np.ones((9, 9)), gamma=gamma, boundary={"all": {kind: data | change}}))


@pytest.mark.parametrize("beta", [3, {"x": 1, "y": 3}])
def test_an_update_keeps_the_beta_of_other_axes(beta):
    solver = Solver((9, 9), beta=beta, boundary=ZERO)
    solver.update(beta={"x": "1 + x"})
    expected = solve(np.ones((9, 9)), beta={"x": "1 + x", "y": 3}, boundary=ZERO)
    assert_allclose(solver.solve(1.0), expected)
    assert_allclose(pickle.loads(pickle.dumps(solver)).solve(1.0), expected)


def test_a_periodic_face_that_a_mask_has_left_is_pickled():
    ring = Solver(4, alpha=1, beta={"x": np.r_[1, 2, 3, 4, 9]}, solid=np.r_[1, 0, 0, 0], boundary={"all": "periodic"})
    ring.update(solid=False)
    assert_allclose(pickle.loads(pickle.dumps(ring)).solve("x"), ring.solve("x"))


def test_a_bare_name_gives_zero_data():
    solver = Solver(9, gamma=1, boundary={"all": {"clamped": {"value": 1, "slope": 2}}})
    solver.update(boundary={"all": "clamped"})
    assert not solver.solve(0.0).any()


def test_warnings_are_raised_at_the_caller():
    with pytest.warns(SolverWarning, match="solid") as caught:
        solve(np.ones((8, 8)), solid=np.zeros((8, 8)), boundary=ZERO)
    assert [warning.filename for warning in caught] == [__file__]


def test_tol_is_measured_against_the_source_and_is_pickled():
    solver = pickle.loads(pickle.dumps(Solver((65, 65), boundary=ZERO, method="multigrid", tol=1e-5)))
    u = solver.solve(1.0)
    assert 1e-10 < solver.report.relative_residual <= 1e-5
    solver.solve(1.0, guess=u, tol=1e-4)
    assert solver.report.cycles <= 1


def test_solvers_that_the_first_release_pickled_give_its_solutions():
    """Each comes with its solution for a source of 1. One has a periodic axis whose end faces differ."""
    pairs = pickle.loads(Path(__file__).with_name("solvers-format-1.pickle").read_bytes())
    assert len(pairs) == 3
    for solver, expected in pairs:
        assert solver.report.status == "converged"
        assert_allclose(solver.solve(1.0), expected, atol=1e-7 * abs(expected).max())
