"""The operator and the cycle inside SciPy's solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg, lobpcg

from stencilmg import Solver


def test_the_operator_is_the_textbook_matrix_and_follows_updates():
    solver = Solver(5, size=4, boundary={"all": {"dirichlet": 7}})
    operator, matrix = solver.operator(), np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
    assert_allclose(operator @ np.eye(3, dtype=int), matrix, atol=1e-14)
    assert_allclose(solver.right_hand_side(1), [8, 1, 8])
    solver.update(beta=3)
    assert_allclose(operator.T @ np.eye(3), 3 * matrix, atol=1e-14)


@pytest.mark.parametrize(
    "medium", [{}, {"beta": "1 + 9 * x", "solid": "hypot(x - 0.5, y - 0.5) < 0.2", "y": "y + y^2"}]
)
def test_conjugate_gradients_converge_in_a_few_steps(medium):
    solver = Solver((130, 97), boundary={"all": {"dirichlet": "x * y"}, "y_high": {"neumann": 1}}, **medium)
    f = np.random.default_rng(2).normal(size=solver.shape)
    x, failure = cg(solver.operator(), solver.right_hand_side(f), M=solver.preconditioner(), rtol=1e-11, maxiter=20)
    assert failure == 0
    assert_allclose(x, solver.solve(f)[solver.unknowns].ravel(), atol=1e-7)


def first_eigenvalue(cells):
    solver = Solver((cells + 1, cells + 1), gamma=1, boundary={"all": "clamped"})
    start = solver.solve(1)[solver.unknowns].reshape(-1, 1)
    return lobpcg(solver.operator(), start, M=solver.preconditioner(), largest=False, tol=1e-3, maxiter=40)[0][0]


def test_the_clamped_square_tends_to_its_first_eigenvalue():
    coarse, fine = first_eigenvalue(64), first_eigenvalue(128)
    assert (coarse - 1294.93398) / (fine - 1294.93398) == pytest.approx(4, rel=0.01)
    assert (4 * fine - coarse) / 3 == pytest.approx(1294.93398, abs=5e-3)
