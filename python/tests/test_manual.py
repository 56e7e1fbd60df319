"""The example and the code in the manual run."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

FOLDER = Path(__file__).parents[1]


def test_the_example_draws_its_picture(tmp_path):
    command = [sys.executable, FOLDER / "examples/capacitor.py", tmp_path / "plot.png"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    plates, with_rod = map(float, re.findall(r"capacitance.*: ([\d.]+)", printed))
    assert 1 / 0.4 < plates < with_rod  # Fringes add to the width over the gap, and a dielectric adds more.
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def run_blocks(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (FOLDER.parent / "docs" / page).read_text(), re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.parametrize("page", ["../README.md", "../python/README.md"])
def test_the_first_lines_solve(page):
    assert run_blocks(page)["u"][512, 512] == pytest.approx(0.0736713, abs=1e-6)


def test_the_manual_runs():
    assert run_blocks("python.md")["eigenvalues"][0] == pytest.approx(1294.93398, rel=1e-3)


def test_the_recipes_give_their_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_blocks("recipes.md")
    assert names["result"].tortuosity == pytest.approx(1.1, rel=4e-3)
    well = sum(m * np.sqrt(2 / np.pi) * np.arccos(q) / (s * np.sqrt(1 - q * q)) for m, s, q in names["parts"])
    assert names["escape_speed"] == pytest.approx(np.sqrt(2 * names["G"] * well), rel=2e-5)
    assert np.allclose(names["capacitances"], [[1.1463, -0.3891], [-0.3891, 1.1463]], rtol=3e-3)
    assert names["stream_error"] < 5e-6
    assert names["mean_speed"] == pytest.approx(0.9 / 1.1, rel=3e-3)
    assert names["divergence"] < 1e-6
    assert names["slope"] == pytest.approx(names["difference"], rel=1e-4)
    assert np.allclose(names["responses"], names["responses"].T, rtol=0, atol=1e-8 * names["responses"].max())


def test_the_page_on_fields_runs():
    assert run_blocks("fields.md")["capacitance"] == pytest.approx(4 * np.pi * np.sqrt(0.1), rel=2e-3)


def test_the_page_on_the_direct_solver_runs():
    report = run_blocks("direct.md")["solver"].report
    assert (report.method, report.cycles) == ("direct", 1)


def test_the_page_on_time_runs():
    names = run_blocks("time.md")
    assert names["means"][5] < 0.2 < 0.99 < names["means"][30]
    assert np.allclose(names["stepper"].u["b"], np.tanh(1), atol=1e-4)


def test_two_species_form_spots(tmp_path):
    command = [sys.executable, FOLDER / "examples/two_species.py", tmp_path / "plot.png"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    peak, mean = map(float, re.search(r"up to ([\d.]+), and its mean is ([\d.]+)", printed).groups())
    assert peak > 2
    assert mean == pytest.approx(1, abs=1e-2)


def test_the_gridded_surface_is_as_good_as_a_thin_plate_spline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_blocks("plates.md")
    assert names["misfit"] < 0.05 * names["truth"].std()
    truth, known, points = names["truth"], names["known"], np.stack([names["x"], names["y"]], axis=-1)
    spline = RBFInterpolator(points[known], truth[known])(points.reshape(-1, 2)).reshape(truth.shape)
    assert names["misfit"] < np.sqrt(np.mean((spline - truth) ** 2))
    assert (names["surface"] == truth)[known].all()
