"""Keywords describe the problems that they should, judged by exact solutions."""

import doctest
import re
from importlib import metadata, resources
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stencilmg
from stencilmg import Solver, solve

ZERO = {"all": "dirichlet"}


def test_one_line_solves():
    u = solve(np.zeros((12, 7)), centering="cell", boundary={"all": {"dirichlet": 0.5}})
    assert_allclose(u, np.full((12, 7), 0.5), atol=1e-9, strict=True)


@pytest.mark.parametrize(
    ("centering", "condition", "points"),
    [
        ("node", "dirichlet", [1, 2, 3, 4]),
        ("node", "periodic", [1, 1.75, 2.5, 3.25]),
        ("cell", "dirichlet", [1.375, 2.125, 2.875, 3.625]),
    ],
)
def test_the_grid_follows_from_the_shape(centering, condition, points):
    solver = Solver(4, centering=centering, size=3, origin=["2 - 1"], boundary={"all": condition})
    assert_allclose(solver.points, [points])


@pytest.mark.parametrize("shape", [(33,), (17, 12), (9, 6, 7)])
@pytest.mark.parametrize("method", ["auto", "ir", "cg"])
@pytest.mark.parametrize("precision", ["auto", "f16", "f32", "f64"])
def test_a_parabola_in_every_dimension_method_and_precision(shape, method, precision):
    x = 2 * np.indices(shape)[0] / (shape[0] - 1)
    boundary = {"all": "no_flux", "x_low": "dirichlet", "x_high": {"robin": {"a": 1, "b": 2, "value": 12}}}
    solver = Solver(
        shape, size=[2] * len(shape), alpha=3, beta=5, boundary=boundary, method=method, precision=precision
    )
    assert_allclose(solver.solve(3 * x**2 - 10), x**2, atol=1e-7)
    assert precision == "auto" or {level.precision for level in solver.levels} == {precision}


def test_full_multigrid_reaches_discretisation_accuracy():
    solver = Solver((129, 129), boundary=ZERO, method="fmg")
    x, y = np.meshgrid(*solver.points, indexing="ij")
    exact = np.sin(np.pi * x) * np.sin(np.pi * y)
    assert_allclose(solver.solve(2 * np.pi**2 * exact), exact, atol=1.5e-4)
    assert solver.report.discretisation_error > 0


def test_the_clamped_plate_has_its_published_deflection():
    u = solve(np.ones((257, 257)), gamma=1, boundary={"all": "clamped"})
    assert u[128, 128] == pytest.approx(1.265319087e-3, rel=3e-4)


def test_masks_and_layers():
    i, j = np.indices((6, 3))
    boundary = {"all": "no_flux", "x_low": {"dirichlet": [1, 1, 1]}}
    medium = {"beta": np.where(i < 2, 1, 3), "fixed": i == 5, "value": 20, "solid": j == 2}
    u = solve(0 * i, centering="cell", size=(6, 3), boundary=boundary, **medium)
    assert_allclose(u.T, [[4, 10, 14, 16, 18, 20]] * 2 + [[0] * 6], atol=1e-7)


def test_edges_in_every_form(tmp_path):
    edges = np.linspace(0, 1, 9) ** 2
    np.save(tmp_path / "edges.npy", edges)
    for y in [edges, edges.tolist(), "y^2", tmp_path / "edges.npy"]:
        u = solve(np.zeros((3, 9)), y=y, boundary={"all": {"dirichlet": "y"}})
        assert_allclose(u, [edges] * 3, atol=1e-9)


def test_none_means_the_default():
    assert solve([2, 2, 2], boundary=ZERO, beta=None, solid=None)[1] == pytest.approx(0.25)


def test_the_best_instruction_set_is_picked_at_run_time():
    cpu = Path("/proc/cpuinfo")
    if not cpu.exists() or not {"avx2", "fma", "f16c"} <= set(cpu.read_text().split()):
        pytest.skip("the CPU is not known to have AVX2")
    assert Solver(9, boundary=ZERO).simd.startswith("avx")


def test_the_wheel_is_abi3_and_typed():
    assert "-abi3-" in metadata.distribution("stencilmg").read_text("WHEEL")
    assert metadata.version("stencilmg") == stencilmg.__version__
    assert {"py.typed", "_native.pyi"} <= {file.name for file in resources.files("stencilmg").iterdir()}


def test_everything_public_is_documented():
    members = [getattr(Solver, name) for name in vars(Solver) if not name.startswith("_")]
    assert all(item.__doc__ for item in [*members, solve, Solver, stencilmg.Report, stencilmg.ConvergenceError])
    assert all(re.search(rf"\b{keyword}\b", Solver.__doc__) for keyword in stencilmg.Keywords.__annotations__)
    assert doctest.testmod(stencilmg) == (0, 2)
