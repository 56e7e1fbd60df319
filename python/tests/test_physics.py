"""Anisotropy, radii, level sets, named arrays, the report's fluxes and warnings, and effective conductivities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stencilmg import Solver, SolverWarning, effective_conductivity

DROP = {"all": "no_flux", "x_low": {"dirichlet": 1}, "x_high": "dirichlet"}


def test_a_sphere_loses_what_its_source_gives():
    cooled = {"all": {"transfer": {"coefficient": 2, "ambient": 10}}}
    solver = Solver(65, coordinates="spherical", spacing=1 / 32, boundary=cooled)
    assert_allclose(solver.solve(6), 16 - solver.points[0] ** 2, rtol=1e-7)
    assert solver.report.boundary_flux == pytest.approx({"x_low": 0, "x_high": 64 * np.pi, "fixed": 0})


def test_one_value_a_layer():
    k = np.array([1.0, 4.0, 7.0]).reshape(1, 1, 3)
    solver = Solver((8, 5, 3), centering="cell", beta={"x": k, "y": 1, "z": k / 10}, boundary=DROP)
    solver.solve(0)
    assert solver.report.boundary_flux["x_high"] == pytest.approx(4)
    assert_array_equal(solver.solve(k, guess=k), solver.solve(k + np.zeros(solver.shape), guess=k))
    with pytest.raises(ValueError, match="shape"):
        solver.solve(k.ravel())


def test_named_arrays_serve_updates_and_sources():
    phase = np.zeros((6, 4), "u1")
    phase[:, 0] = 9
    solver = Solver(phase.shape, centering="cell", arrays={"phase": phase}, solid="phase == 9", boundary=DROP)
    phase[:] = 0
    solver.update(solid=False, beta="1 + phase")
    solver.solve("0 * phase")
    assert solver.report.boundary_flux["x_high"] == pytest.approx(13 / 4)


def test_no_data_may_move_with_its_mask():
    def raster(row):
        return np.where(np.arange(4) == row, np.nan, np.full((6, 4), 2.0))

    solver = Solver((6, 4), centering="cell", beta=raster(0), solid=np.isnan(raster(0)), boundary=DROP)
    solver.update(beta=raster(3), solid=np.isnan(raster(3)))
    with pytest.raises(ValueError, match=r"uncovers.*beta is NaN at index \[0, 3\]"):
        solver.update(solid=False)
    solver.solve(0 * raster(3))
    assert solver.report.boundary_flux["x_high"] == pytest.approx(1.5)


def test_a_level_set_takes_new_values_and_can_be_removed():
    solver = Solver((11, 3), level_set="0.77 - x", value=1, boundary={"all": "no_flux", "x_low": "dirichlet"})
    solver.update(value=2)
    assert_allclose(solver.solve(0)[:, 1], np.minimum(2 * solver.points[0] / 0.77, 2), atol=1e-7)
    assert solver.report.boundary_flux["fixed"] == pytest.approx(-2 / 0.77)
    solver.update(level_set=False)
    assert not solver.solve(0).any()
    assert solver.report.warnings == ()


def test_warnings_are_listed_and_raised_but_not_printed(capfd):
    solver = Solver((5, 5), fixed="x > 2", boundary=DROP)
    with pytest.warns(SolverWarning, match="fixed"):
        solver.solve(0)
    assert ["fixed" in warning for warning in solver.report.warnings] == [True]
    assert capfd.readouterr() == ("", "")


def test_effective_conductivity():
    k = np.ones((6, 8, 5), bool)
    k[:, 2:4] = False
    along = effective_conductivity(k, flux=True)
    assert (float(along), along.tortuosity, along.volume_fraction) == pytest.approx((0.75, 1, 0.75))
    assert_allclose(along.flux, k, atol=1e-9)
    for axis in (1, "y", -2):
        across = effective_conductivity(k, axis=axis)
        assert (across.conductivity, across.tortuosity, across.percolates) == (0, None, False)


@pytest.mark.parametrize(
    ("k", "axis", "words"), [([[1, -1]], 0, r"\[0, 1\]"), ([[1]], "z", "no axis"), (1, 0, "no axis")]
)
def test_a_bad_image_is_a_value_error(k, axis, words):
    with pytest.raises(ValueError, match=words):
        effective_conductivity(k, axis)
