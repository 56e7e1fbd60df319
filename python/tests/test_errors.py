"""Every failure is a ValueError, a MemoryError or a ConvergenceError that names its cause."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from stencilmg import ConvergenceError, Solver, solve

ZERO = {"all": "dirichlet"}
F = np.ones((6, 5))
HOLED = np.where(np.arange(30).reshape(6, 5) == 13, np.nan, 1)
ENDLESS = {}
ENDLESS["all"] = ENDLESS


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"f": HOLED}, r"source is NaN at index \[2, 3\]"),
        ({"f": F * 1j}, "real numbers, not complex"),
        ({"f": [[1, 2], [3]]}, "not an array of real numbers"),
        ({"f": [1, None]}, "real numbers"),
        ({"f": [10**400, 1]}, "real numbers"),
        ({"f": np.ma.masked_invalid(HOLED)}, "masked entries"),
        ({"f": 1}, "1 to 3 axes"),
        ({"f": np.ones((0, 3))}, "empty"),
        ({"f": np.ones((2, 2, 2, 2))}, "4 axes"),
        ({"f": np.ones((4, 1))}, "at least 2 points along y"),
        ({"guess": HOLED}, "guess is NaN"),
        ({"guess": F[0]}, "guess has shape"),
        ({"out": F.T.copy()}, "out has shape"),
        ({"out": F.astype("f2")}, "float64 or float32"),
        ({"out": np.broadcast_to(0.0, F.shape)}, "writeable"),
        ({"out": F.tolist()}, "NumPy array"),
        ({"alpah": 1}, "did you mean `alpha`"),
        ({"alpha": -1}, "alpha is -1"),
        ({"beta": F.T}, "transpose"),
        ({"beta": np.ones((0, 5))[::-1]}, "shape"),
        ({"beta": HOLED}, r"beta: the value at index \[2, 3\]"),
        ({"beta": "sin("}, "beta"),
        ({"beta": print}, "beta must hold real numbers"),
        ({"gamma": 1}, "clamped"),
        ({"gamma": 1, "level_set": F}, "gamma with a level set is not offered"),
        ({"gamma": 1, "poisson_ratio": 1}, "poisson_ratio: it must lie between"),
        ({"value": 1}, "`fixed` must say where"),
        ({"x": [0, 1, 2, 2, 3, 4]}, "must increase"),
        ({"size": [1]}, "one number for each axis"),
        ({"method": "fgm"}, "did you mean `fmg`"),
        ({"rtol": np.nan}, "rtol"),
        ({"boundary": None}, "x_low has no condition"),
        ({"boundary": {0: "periodic"}}, "unknown key `0`"),
        ({"boundary": ENDLESS}, "nested too deeply"),
    ],
)
def test_bad_input_is_a_value_error(keywords, words):
    with pytest.raises(ValueError, match=words):
        solve(**{"f": F, "boundary": ZERO} | keywords)


@pytest.mark.parametrize("shape", [(-1, 3), (2.5, 3), None, ()])
def test_a_bad_shape_is_a_value_error(shape):
    with pytest.raises(ValueError, match="shape"):
        Solver(shape, boundary=ZERO)


def test_a_plate_has_no_fluxes():
    with pytest.raises(ValueError, match="not offered"):
        Solver(F.shape, gamma=1, boundary={"all": "clamped"}).fluxes(F)


@pytest.mark.parametrize("shape", [(10**4,) * 3, (10**6,) * 3, (2**63 - 1,), (10**30,)])
def test_a_huge_grid_is_a_memory_error(shape):
    with pytest.raises(MemoryError, match="too large"):
        Solver(shape, boundary=ZERO)


def test_failure_to_converge_carries_the_report_and_the_iterate():
    out = np.zeros((65, 65))
    with pytest.raises(ConvergenceError, match="after 2 cycles") as caught:
        solve(np.ones((65, 65)), boundary=ZERO, method="multigrid", max_cycles=2, out=out)
    error = caught.value
    assert (error.report.status, error.report.cycles) == ("max_cycles", 2)
    assert error.solution is out
    assert out.max() == pytest.approx(0.0737, rel=0.05)

    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.report) == (str(error), error.report)
    assert_array_equal(copy.solution, out)
