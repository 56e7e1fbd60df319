"""Plates with free edges, masks and a rigidity that varies."""

import pickle

import numpy as np
import pytest

from stencilmg import Solver

CANTILEVER = {"all": "free", "x_low": "clamped"}


def test_a_tapered_beam_has_the_moments_of_statics():
    beam = Solver(201, gamma="2 - x", boundary=CANTILEVER)
    (moment,), (x,) = beam.moments(beam.solve(1.0)), beam.points
    np.testing.assert_allclose(moment, -0.5 * (1 - x) ** 2, atol=1e-7)


def test_a_plate_of_constant_rigidity_has_moments_too():
    plate = Solver((129, 129), gamma=1, poisson_ratio=0.3, boundary={"all": "simply_supported"})
    xx, yy, xy = plate.moments(plate.solve(1.0))
    assert [xx[64, 64], yy[64, 64]] == pytest.approx([0.0479, 0.0479], rel=1e-3)
    assert xy[16, 16] < 0 < xy[16, -17]
    with pytest.raises(ValueError, match="second-order"):
        Solver(9, boundary={"all": "dirichlet"}).moments(0.0)


@pytest.mark.parametrize("boundary", [CANTILEVER, {"all": "clamped"}])
def test_updates_and_pickles_give_what_a_new_solver_does(boundary):
    changes = {"gamma": "1 + x*y", "poisson_ratio": 0.2, "solid": "hypot(x - 0.5, y - 0.5) < 0.2", "alpha": 3}
    expected = Solver((41, 33), boundary=boundary, **changes).solve(1.0)
    plate = Solver((41, 33), gamma=5, boundary=boundary)
    plate.update(**changes)
    for solver in (plate, pickle.loads(pickle.dumps(plate))):
        np.testing.assert_array_equal(solver.solve(1.0), expected)


def test_an_update_that_would_set_it_loose_changes_nothing():
    plate = Solver((21, 21), gamma=1, alpha=10, boundary={"all": "free"})
    with pytest.raises(ValueError, match="rigid body"):
        plate.update(alpha=0)
    np.testing.assert_allclose(plate.solve(1.0), 0.1, rtol=1e-8)
