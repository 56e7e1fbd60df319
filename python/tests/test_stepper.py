"""Time stepping."""

import signal
import threading

import numpy as np
import pytest

from stencilmg import ConvergenceError, Solver, Stepper

SEALED = {"all": "no_flux"}
# The second is shared among threads, so its functions are called across them.
SHAPES = [(12, 10), (150, 140)]


def noise(shape):
    return np.random.default_rng(0).uniform(-0.1, 0.1, shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_functions_and_expressions_give_the_same_steps(shape):
    threads, keywords = set(), {"centering": "cell", "spacing": 1, "beta": 2, "gamma": 1, "boundary": SEALED}

    def potential(t, u):
        threads.add(threading.get_ident())
        u *= u * u - 3  # It is a copy.
        return u

    written = Stepper(noise(shape), potential="u^3 - 3*u", source="0.01 * t", step=0.1, **keywords)
    called = Stepper(noise(shape).T.copy().T, potential=potential, source=lambda t, u: 0.01 * t, step=0.1, **keywords)
    for stepper in (written, called):
        stepper.advance(2)
    assert np.allclose(written.u, called.u, atol=1e-8)
    assert threads == {threading.get_ident()}
    assert (written.t, written.report.steps, written.report.cycles, written.report.method) == (2, 20, 20, "direct")
    assert written.u.mean() - noise(shape).mean() == pytest.approx(0.02, rel=1e-2)


def test_fields_know_each_other_and_need_not_diffuse():
    stepper = Stepper(
        {"T": np.ones((6, 5)), "w": 0},
        boundary=SEALED,
        source="-u",
        until=1,
        tolerance=1e-7,
        fields={"w": {"beta": 0, "capacity": 2, "source": lambda t, u: 2 * u["T"]}},
    )
    seen = {t: (u["T"][2, 2], u["w"][2, 2]) for t, u in stepper.snapshots(2)}
    assert np.allclose(list(seen.values()), [(np.exp(-t), 1 - np.exp(-t)) for t in (0, 0.5, 1)], atol=1e-6)
    stepper.update(fields={"T": {"source": "t - w + 0*T"}, "w": {"source": 0}})
    stepper.advance(2)
    assert stepper.u["T"][0, 0] == pytest.approx(0.5 + 2 * np.exp(-1), abs=1e-5)
    assert stepper.reports.keys() == {"T", "w"}


def test_updates_and_a_new_state_take_effect_at_once():
    stepper = Stepper(0, shape=11, boundary={"x_low": {"dirichlet": "t"}, "x_high": "no_flux"}, beta=1e6, step=0.1)
    stepper.advance(1)
    assert stepper.u == pytest.approx(1, abs=1e-5)
    stepper.update(boundary={"x_low": {"dirichlet": 5}}, step=0.05)
    assert stepper.u[0] == 5
    stepper.advance(2)
    assert stepper.u == pytest.approx(5)
    assert stepper.report.steps == 30
    stepper.update(solid="x > 0.55", beta=0, capacity="2 + 0*x", source=1)
    stepper.u += 1
    stepper.advance(3)
    assert stepper.u == pytest.approx([5] + [6.5] * 5 + [0] * 5)
    with pytest.raises(ValueError, match="beta"):
        stepper.update(source=7, step=1, beta=-1)
    stepper.advance(4)
    assert (stepper.u[3], stepper.report.steps) == (pytest.approx(7), 70)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "late, error, words",
    [
        (lambda u: {}["no"], KeyError, "no"),
        (lambda u: u[1:], ValueError, "source.*shape"),
        (lambda u: np.where(u > 0, np.nan, 0), ValueError, "source.*NaN"),
        (lambda u: None, ValueError, "source"),
        (lambda u: signal.raise_signal(signal.SIGINT), KeyboardInterrupt, None),
    ],
)
def test_a_failing_function_leaves_the_last_good_step(shape, late, error, words):
    stepper = Stepper(np.ones(shape), source=lambda t, u: 1 if t < 0.25 else late(u), boundary=SEALED, step=0.1)
    with pytest.raises(error, match=words):
        stepper.advance(1)
    assert stepper.t == pytest.approx(0.3)
    stepper.update(source=1)
    stepper.advance(1)
    assert np.allclose(stepper.u, 2)


@pytest.mark.parametrize("shape", SHAPES)
def test_ctrl_c_stops_between_steps(shape):
    stepper = Stepper(np.zeros(shape), source=1, boundary=SEALED, step=1)
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        stepper.advance(1e12)
    assert stepper.t > 0
    assert np.allclose(stepper.u, stepper.t)


def test_a_blow_up_is_an_error_with_the_last_state():
    stepper = Stepper(np.ones(4), source="u^2", boundary=SEALED)
    with pytest.raises(ConvergenceError, match="t = ") as caught:
        stepper.advance(2)
    assert stepper.t == pytest.approx(1, abs=1e-3)
    assert caught.value.report.status == "diverged"
    assert np.array_equal(caught.value.solution, stepper.u)


@pytest.mark.parametrize(
    "initial, keywords, words",
    [
        (np.ones(4), {"step": -1}, "step"),
        (np.ones(4), {"until": 1, "snapshots": [2]}, "snapshots"),
        (np.ones(4), {"beta": "t"}, "beta.*`t`"),
        (np.ones(4), {"beta": abs}, "beta"),
        (np.ones(4), {"stepp": 1}, "step"),
        (np.ones(4), {"fields": {"a": {}}}, "fields"),
        ([1, np.nan], {}, "initial"),
        ({"a": np.ones(4), "b": np.ones(3)}, {}, "field b.*initial"),
        ({"a": np.ones(4), "x": 1}, {}, "field x"),
        ({"a": np.ones(4)}, {"fields": {"a": {"step": 1}}}, "field a: step"),
        ({"a": np.ones(4)}, {"fields": {"a": {"source": "b"}}}, "field a.*source"),
    ],
)
def test_bad_input_names_its_key(initial, keywords, words):
    with pytest.raises(ValueError, match=words):
        Stepper(initial, boundary=SEALED, **keywords)


def test_time_does_not_run_backwards():
    stepper = Stepper(np.ones(4), boundary=SEALED, start=1)
    with pytest.raises(ValueError, match="until"):
        stepper.advance(0.5)
    with pytest.raises(ValueError, match="snapshots"):
        stepper.snapshots([0.5, 2])


def test_history_is_a_guess():
    solver, cycles = Solver((90, 80), beta="1 + x*y", boundary={"all": "dirichlet"}), []
    for step in range(6):
        u = solver.solve(f"sin(5*x + {step / 1000}) * y", guess="history")
        cycles.append(solver.report.cycles)
    assert cycles[-1] + 3 <= cycles[0]
    assert np.allclose(u, solver.solve("sin(5*x + 0.005) * y"), atol=1e-10)
