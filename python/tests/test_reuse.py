"""One solver, many solves: guesses, updates, fluxes and reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stencilmg import Solver

SHAPE = (24, 17)
F, BETA = np.random.default_rng(1).uniform(1, 5, (2, *SHAPE))
ZERO = {"all": "dirichlet"}


def test_a_good_guess_saves_cycles():
    solver = Solver(SHAPE, boundary=ZERO, method="multigrid", rtol=0, atol=1e-6)
    u, cold = solver.solve(F), solver.report.cycles
    assert_allclose(solver.solve(1.001 * F, guess=u), 1.001 * u, atol=1e-7)
    assert solver.report.cycles < cold


@pytest.mark.parametrize(
    ("start", "updates"),
    [
        (
            {"boundary": {"all": {"dirichlet": "x"}, "y_low": {"robin": {"a": 1, "b": 2}}}},
            [
                {"alpha": 7},
                {"beta": 3},
                {"boundary": {"x_high": {"dirichlet": F[0]}}},
                {"solid": "hypot(x - 0.5, y - 0.5) < 0.2"},
                {"beta": BETA, "boundary": {"y_low": {"robin": {"a": 1, "b": 2, "value": "x"}}}},
                {"fixed": F > 4.8, "value": 2},
                {"value": BETA},
                {"fixed": F < 1.2},
                {"solid": False, "fixed": False, "beta": 1},
            ],
        ),
        (
            {"boundary": {"all": "clamped"}, "gamma": 1},
            [{"gamma": 2}, {"alpha": 3, "beta": 4}, {"boundary": {"x": {"clamped": {"value": 1, "slope": "y"}}}}],
        ),
    ],
)
def test_an_updated_solver_equals_a_new_one(start, updates):
    solver, keywords = Solver(SHAPE, **start), start
    for update in updates:
        solver.update(**update)
        keywords = keywords | update | {"boundary": keywords["boundary"] | update.get("boundary", {})}
        assert_allclose(solver.solve(F), Solver(SHAPE, **keywords).solve(F), atol=1e-7)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"beta": -BETA}, r"beta is -.* at index \[0, 0\]"),
        ({"gamma": 1}, "order of the equation"),
        ({"boundary": {"x": "neumann"}}, "not its kind"),
        ({"boundary": {"x": {"dirichlet": 1}, "y": {"dirichlet": [1, 2]}}}, "shape"),
        ({"size": [1, 2]}, "unknown key `size`"),
    ],
)
def test_a_refused_update_changes_nothing(fault, words):
    solver = Solver(SHAPE, boundary=ZERO)
    before = solver.solve(F)
    with pytest.raises(ValueError, match=words):
        solver.update(alpha=5, **fault)
    assert_allclose(solver.solve(F), before, atol=1e-12)


def test_an_update_to_no_operator_at_all_is_refused():
    solver = Solver(SHAPE, boundary=ZERO)
    before = solver.solve(F)
    with pytest.raises(ValueError, match="positive definite"):
        solver.update(beta=0, boundary={"all": {"dirichlet": 1}})
    assert_allclose(solver.solve(F), before, atol=1e-12)


@pytest.mark.parametrize("beta", [2, BETA])
def test_the_divergence_of_the_fluxes_is_the_source(beta):
    solver = Solver(SHAPE, centering="cell", size=SHAPE, beta=beta, boundary={"x": "dirichlet", "y": {"neumann": 1}})
    across_x, across_y = solver.fluxes(solver.solve(F))
    assert_allclose(np.diff(across_x, axis=0) + np.diff(across_y, axis=1), F, atol=1e-7)


def test_the_report_and_the_repr():
    solver = Solver(SHAPE, centering="cell", boundary={"all": "periodic"}, method="multigrid", rtol=1e-6)
    assert solver.report is None
    solver.solve(F)
    report = solver.report
    assert report.status == "converged"
    assert len(report.residual_history) == report.cycles + 1
    assert report.residual_history[-1] == report.relative_residual <= 1e-6 < report.residual_history[-2]
    assert report.removed_mean == pytest.approx(F.mean())
    assert f"converged after {report.cycles} cycles" in str(report)
    assert solver.levels[0].shape == solver.shape == SHAPE
    assert all(words in repr(solver) for words in ["(24, 17)", "408 unknowns", solver.simd, "24 x 17"])
