"""Open faces, fourth order and electrodes, against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf, exp1

from stencilmg import Solver, Stepper, effective_conductivity

OPEN, WIDTH = {"all": "open"}, 0.07


def distance(solver, centre, weights=(1, 1, 1)):
    offsets = np.ix_(*(axis - middle for axis, middle in zip(solver.points, centre, strict=True)))
    return np.sqrt(sum(weight * offset**2 for weight, offset in zip(weights, offsets, strict=False))) + 1e-50


def cloud(r, dimensions=3):
    return np.exp(-0.5 * (r / WIDTH) ** 2) / (2 * np.pi * WIDTH**2) ** (dimensions / 2)


def coulomb(r):
    return erf(r / WIDTH / np.sqrt(2)) / (4 * np.pi * r)


def logarithm(r):
    return -(np.log(r**2) + exp1(0.5 * (r / WIDTH) ** 2)) / (4 * np.pi)


def error(u, expected):
    return np.abs(u - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(
    ("keywords", "most"),
    [
        ({}, 4e-3),
        ({"centering": "cell"}, 4e-3),
        ({"order": 4}, 5e-5),
        ({"method": "multigrid"}, 4e-3),
        ({"y": "y + 0.1 * sin(2*pi*y)"}, 4e-3),
    ],
)
def test_a_cloud_has_coulombs_potential(keywords, most):
    solver = Solver((57, 60, 53), boundary=OPEN, **keywords)
    r = distance(solver, (0.45, 0.5, 0.53))
    u = solver.solve(cloud(r))
    assert error(u, coulomb(r)) < most
    assert (solver.report.status, solver.report.cycles) == ("converged", 1) or "method" in keywords
    charge = sum(solver.report.boundary_flux.values())
    assert charge == pytest.approx(1, rel=most if "y" in keywords else 1e-5)
    assert error(u[0], charge * coulomb(r)[0]) < most / 4
    assert solver.levels[0].shape == u.shape == (57, 60, 53)
    assert_allclose(solver.solve(np.asfortranarray(cloud(r)), guess=u), u, atol=1e-8)


@pytest.mark.parametrize("shape", [(40, 31), (40, 3), (21, 18, 2), (12, 15, 9)])
@pytest.mark.parametrize("rough", [False, True])
def test_a_source_next_to_a_wall_sees_no_wall(shape, rough):
    """A larger box that repeats the last layer gives the same."""
    f = np.random.default_rng(0).random(shape)
    beta = 1 + np.random.default_rng(1).random(shape) if rough else np.ones(shape)
    small, large = (
        Solver(
            np.pad(f, margin).shape,
            centering="cell",
            spacing=0.1,
            beta=np.pad(beta, margin, "edge") if rough else 1,
            boundary=OPEN,
        ).solve(np.pad(f, margin))
        for margin in (0, 14)
    )
    unit = np.abs(small).max() if f.ndim == 3 else f.sum() * 0.1**2 / (2 * np.pi)  # A logarithm has no size.
    assert np.abs(small - large[(slice(14, -14),) * f.ndim]).max() < unit / max(shape) ** 2


@pytest.mark.parametrize(("keywords", "most"), [({}, 1e-3), ({"centering": "cell"}, 1e-3), ({"order": 4}, 3e-6)])
@pytest.mark.parametrize("wall", ["open", "no_flux", "dirichlet"])
def test_a_line_charge_and_its_image(keywords, most, wall):
    solver = Solver((200, 150), size=(1.4, 1.1), beta=3, boundary=OPEN | {"y_low": wall}, **keywords)
    r, image = (distance(solver, (0.6, height)) for height in (0.5, -0.5))
    sign = {"open": 0, "no_flux": 1, "dirichlet": -1}[wall]
    assert error(3 * solver.solve(cloud(r, 2)), logarithm(r) + sign * logarithm(image)) < most


def test_a_beta_for_each_axis():
    solver = Solver((49, 49, 49), size=(2, 1, 0.5), beta={"x": 4, "y": 1, "z": 0.25}, boundary=OPEN)
    r = distance(solver, (1, 0.5, 0.25), (0.25, 1, 4))
    assert error(solver.solve(cloud(r)), coulomb(r)) < 6e-3
    solver = Solver((150, 150), size=(2, 0.5), beta={"x": 4, "y": 0.25}, boundary=OPEN)
    r = distance(solver, (1, 0.25), (0.25, 4))
    assert error(solver.solve(cloud(r, 2)), logarithm(r)) < 1e-3


@pytest.mark.parametrize("centering", ["node", "cell"])
@pytest.mark.parametrize(
    ("coordinates", "centre", "dimensions"),
    [("cylindrical", (0, 0.5), 3), ("cylindrical", (0,), 2), ("spherical", (0,), 3)],
)
def test_a_radius(centering, coordinates, centre, dimensions):
    solver = Solver((150,) * len(centre), centering=centering, coordinates=coordinates, boundary=OPEN)
    r = distance(solver, centre)
    u, expected = solver.solve(cloud(r, dimensions)), coulomb(r) if dimensions == 3 else logarithm(r)
    assert error(u, expected) < 2e-3
    assert_allclose(u[-1], expected[-1] * sum(solver.report.boundary_flux.values()), rtol=3e-4, atol=1e-5)


@pytest.mark.parametrize("radius", [0.2, 3.0])
def test_a_wire_that_is_held_has_the_logarithm_too(radius):
    solver = Solver(
        (160, 160),
        size=[3 * radius] * 2,
        origin=[-1.5 * radius] * 2,
        level_set=f"hypot(x, y) - {radius}",
        value=1,
        boundary=OPEN,
    )
    assert error(solver.solve(0), np.log(np.maximum(distance(solver, (0, 0)), radius)) / np.log(radius)) < 3e-4


def test_a_dielectric_ball_around_a_charge():
    solver = Solver((64,) * 3, centering="cell", beta="1 + 4 * ((x-.5)^2 + (y-.5)^2 + (z-.5)^2 < .16)", boundary=OPEN)
    r = distance(solver, (0.5,) * 3)
    assert error(solver.solve(cloud(r))[0], coulomb(r)[0]) < 3e-3


@pytest.mark.parametrize("ground", [1e-7, 5, 1e8])
def test_a_charge_above_another_half_of_space_has_an_image(ground):
    solver = Solver(
        (40, 40, 48), centering="cell", size=(1, 1, 1.2), beta=f"where(z < 0.2, {ground}, 1)", boundary=OPEN
    )
    r, image = (distance(solver, (0.5, 0.5, height)) for height in (0.6, -0.2))
    expected = coulomb(r) + (1 - ground) / (1 + ground) * coulomb(image)
    assert error(solver.solve(cloud(r))[0, :, 8:], expected[0, :, 8:]) < 2e-3


def test_a_solid_goes_on_like_a_wall():
    f = np.pad(np.random.default_rng(0).random((9, 10, 8)), [(0, 0), (0, 0), (3, 0)])
    buried = Solver(f.shape, centering="cell", spacing=1, solid="z < 3", boundary=OPEN).solve(f)
    walled = Solver((9, 10, 8), centering="cell", spacing=1, boundary=OPEN | {"z_low": "no_flux"}).solve(f[..., 3:])
    assert error(buried[..., 3:], walled) < 2e-3
    assert not buried[..., :3].any()


@pytest.mark.parametrize("alpha", [1e-6, 1.0, 400.0])
def test_screening_on_a_line(alpha):
    solver = Solver((401,), alpha=alpha, boundary=OPEN)
    x, decay = solver.points[0], np.sqrt(alpha)
    assert error(solver.solve(1), (2 - np.exp(-decay * x) - np.exp(decay * (x - 1))) / (2 * alpha)) < 3e-4


@pytest.mark.parametrize("shape", [(200,), (200, 6), (200, 5, 4)])
def test_between_walls_only_a_neutral_source_has_a_solution(shape):
    solver = Solver(shape, centering="cell", boundary={"all": "periodic", "x": "open"})
    x = np.ix_(*solver.points)[0] + np.zeros(shape)
    assert (
        error(solver.solve(np.sin(2 * np.pi * x)), np.sin(2 * np.pi * x) / (4 * np.pi**2) + (0.5 - x) / (2 * np.pi))
        < 2e-4
    )
    out = np.ones(shape)
    with pytest.raises(ValueError, match=r"net source is 1\.0"):
        solver.solve(1, out=out)
    assert (out == 1).all()


def test_solids_that_cut_space():
    line = Solver(
        (50,), centering="cell", solid="abs(x - 0.5) < 0.05", boundary={"x_low": "dirichlet", "x_high": "open"}
    )
    assert line.solve("x < 0.4")[-1] == 0
    with pytest.raises(ValueError, match="net source"):
        line.solve(1)
    with pytest.raises(ValueError, match="divide the plane"):
        Solver((20, 20), solid="(abs(x - 0.5) < 0.05) * (abs(y - 0.5) > 0.1)", boundary=OPEN)
    buried, sealed = (
        Solver((12, 12, 12), solid="z < 0.2", boundary=OPEN | {"z_low": wall}).solve(1)
        for wall in ("dirichlet", "no_flux")
    )
    assert error(buried, sealed) < 1e-6


def test_a_wall_goes_on_with_the_values_at_its_rim():
    solver = Solver((120, 61), origin=(-0.5, 0), boundary=OPEN | {"y_low": {"dirichlet": "x > 0"}})
    x, y = np.ix_(*solver.points)
    assert error(solver.solve(0)[:, 20:], (0.5 + np.arctan2(x, y) / np.pi)[:, 20:]) < 3e-4


def test_above_the_ground_a_sheet_has_no_field():
    solver = Solver((8, 101), boundary={"x": "periodic", "y_low": {"dirichlet": 2}, "y_high": "open"})
    y = solver.points[1]
    assert_allclose(solver.solve(1)[3], 2 + y - y**2 / 2, atol=1e-7)


def test_fluxes_are_those_of_the_box():
    solver = Solver((90, 80), centering="cell", boundary=OPEN)
    along_x, along_y = solver.fluxes(
        1 + solver.solve(cloud(distance(solver, (0.45, 0.55)), 2))
    )  # Not the last solution.
    assert (along_x.shape, along_y.shape) == ((91, 80), (90, 81))
    through = solver.report.boundary_flux
    assert [through["x_high"], through["y_low"]] == pytest.approx([along_x[-1].mean(), -along_y[:, 0].mean()], rel=1e-3)
    assert through["x_high"] == pytest.approx((np.pi / 4 + np.arctan(0.45 / 0.55)) / (2 * np.pi), rel=1e-3)


@pytest.mark.parametrize("centering", ["cell", "node"])
def test_the_fluxes_of_the_last_solution_balance_every_point(centering):
    f, beta = 1 + np.random.default_rng(0).random((2, 9, 12, 7))
    solver = Solver(
        f.shape, centering=centering, spacing=0.5, alpha=0.1, beta=beta, boundary=OPEN | {"z_low": "no_flux"}
    )
    u = solver.solve(f)
    rest = f - 0.1 * u
    for axis, flux in enumerate(solver.fluxes(u)):
        widths = np.pad(np.full(f.shape[axis] - 2, 0.5), 1, constant_values=0.5 if centering == "cell" else 0.25)
        rest -= np.diff(flux, axis=axis) / np.expand_dims(widths, [other for other in range(3) if other != axis])
    assert np.abs(rest).max() < (1e-7 if centering == "cell" else 1e-3)


def test_updates_and_pickles_keep_open_faces_and_the_order():
    f = np.random.default_rng(0).random((14, 12, 11))
    for keywords, changes in [
        ({"order": 4}, {"alpha": 3, "beta": 2}),
        ({}, {"beta": 1 + f, "fixed": "(x*y*z > .1) * (max(x, max(y, z)) < .8)"}),
    ]:
        solver = Solver(f.shape, boundary=OPEN, **keywords)
        solver.solve(f)
        solver.update(**changes)
        expected = Solver(f.shape, boundary=OPEN, **keywords, **changes).solve(f)
        assert error(solver.solve(f), expected) < 1e-8
        assert error(pickle.loads(pickle.dumps(solver)).solve(f), expected) < 1e-8


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("method", ["direct", "multigrid", "fmg"])
@pytest.mark.parametrize("wall", ["dirichlet", "neumann", "flux"])
def test_fourth_order_holds_where_faces_meet(dimensions, method, wall):
    rates = [1.5, -1, 0.7][:dimensions]
    exact = f"exp({' + '.join(f'{rate} * {axis}' for rate, axis in zip(rates, 'xyz', strict=False))})"
    factor = {"dirichlet": None, "neumann": 1, "flux": 2}[wall]
    boundary = {
        f"{axis}_{side}": {wall: exact if factor is None else f"{factor * sign * rate} * {exact}"}
        for rate, axis in zip(rates, "xyz", strict=False)
        for side, sign in [("low", -1), ("high", 1)]
    }
    errors = []
    for points in (13, 25):
        solver = Solver(
            (points,) * dimensions,
            size=[1, 1.3, 0.8][:dimensions],
            order=4,
            alpha=3,
            beta=2,
            boundary=boundary,
            method=method,
        )
        expected = np.exp(sum(rate * axis for rate, axis in zip(rates, np.ix_(*solver.points), strict=True)))
        u = solver.solve(expected * (3 - 2 * np.square(rates).sum()))
        across = np.prod([np.expm1(rate * size) / rate for rate, size in zip(rates[1:], [1.3, 0.8], strict=False)])
        errors.append([error(u, expected), abs(solver.report.boundary_flux["x_low"] / (3 * across) - 1)])
    assert (np.array(errors[1]) < [4e-6, 2e-6]).all()
    assert method == "fmg" or (np.array(errors[0]) >= 12 * np.array(errors[1])).all()  # In 1D a given flux is exact.


def test_the_operator_of_fourth_order_goes_with_its_right_hand_side():
    solver = Solver(
        (20, 17), order=4, boundary={"x": "periodic", "y_low": {"dirichlet": "x"}, "y_high": {"neumann": 1}}
    )
    f = np.random.default_rng(0).random(solver.shape)
    u = solver.solve(f)
    assert_allclose(solver.operator() @ u[:, 1:].ravel(), solver.right_hand_side(f).ravel(), atol=1e-8)


def test_electrodes_keep_their_labels():
    labels = np.zeros((30, 4), int)
    labels[[2, 12, 27]] = [[7], [-1], [3]]
    solver = Solver(
        labels.shape, centering="cell", spacing=1, fixed=labels, value=1.0 * (labels < 0), boundary={"all": "no_flux"}
    )
    solver.solve(0)
    assert solver.report.electrode_flux == pytest.approx({7: 0.4, -1: -2 / 3, 3: 4 / 15})
    solver.update(value=1.0 * (labels == 7))
    solver = pickle.loads(pickle.dumps(solver))
    solver.solve(0)
    assert solver.report.electrode_flux == pytest.approx({7: -0.4, -1: 0.4, 3: 0}, abs=1e-8)
    solver.update(fixed=labels > 0)
    solver.solve(1)
    assert solver.report.electrode_flux == pytest.approx({1: 112})


def test_the_axis_of_a_cylinder_may_be_held():
    solver = Solver(
        (80,), coordinates="cylindrical", alpha="1/x^2", boundary={"x_low": "dirichlet", "x_high": {"dirichlet": 1}}
    )
    assert error(solver.solve("-3*x/x"), solver.points[0] ** 2) < 1e-3
    assert np.isfinite(list(solver.report.boundary_flux.values())).all()


def test_voxels_that_are_long():
    k = np.random.default_rng(0).uniform(0.1, 1, (5, 7, 6))
    solver = Solver(
        k.shape, centering="cell", spacing=(4, 1, 2), beta=k, boundary={"all": "no_flux", "y": {"dirichlet": "1 - y/7"}}
    )
    solver.solve(0)
    result = effective_conductivity(k, "y", spacing=(2, 0.5, 1))
    assert result.conductivity == pytest.approx(solver.report.boundary_flux["y_high"] * 7 / (20 * 12), rel=2e-5)
    assert_allclose(effective_conductivity(np.full((3, 4), 2), spacing=(3, 1), flux=True).flux, 2)
    for spacing in [(1, 1), (1, 0, 1), (1, np.nan, 1), -1]:
        with pytest.raises(ValueError, match="spacing"):
            effective_conductivity(k, spacing=spacing)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"order": 3}, "order"),
        ({"order": 4, "centering": "cell"}, "order.*cell"),
        ({"order": 4, "x": "x + x^2"}, "order.*stretched"),
        ({"order": 4, "coordinates": "cylindrical"}, "order.*radius"),
        ({"order": 4, "beta": "1 + x"}, "beta.*order 4"),
        ({"order": 4, "solid": "x < 0.5"}, "solid.*order 4"),
        ({"order": 4, "gamma": 1}, "gamma.*order 4"),
        ({"order": 4, "method": "multigrid"}, "order 4.*method"),
        ({"order": 4, "boundary": {"all": {"robin": {"a": 1, "b": 1}}}}, "boundary.all.*order 4"),
        ({"gamma": 1}, "boundary.all"),
        ({"fixed": "x == 0"}, "x_low.*fixed"),
        ({"coordinates": "cylindrical", "origin": (1, 0)}, "x_low.*outwards"),
        ({"beta": "1 + 1e12 * (y == 0.5)"}, "boundary.all.*contrast"),
        ({"alpha": 1e-40}, "boundary.all.*alpha"),
    ],
)
def test_what_is_not_offered_is_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        Solver((9, 9), **{"boundary": OPEN} | keywords)


def test_time_is_not_offered():
    with pytest.raises(ValueError, match=r"boundary.all.*open"):
        Stepper(np.ones((9, 9)), boundary=OPEN)
    with pytest.raises(ValueError, match="order"):
        Stepper(np.ones((9, 9)), order=4, boundary={"all": "periodic"})
