import copy
import dataclasses
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal

import harmonic_reg
from harmonic_reg import DataError, Exosystem, InternalModel, Library, Plant
from harmonic_reg.plants import Duffing, Inverter, RollingMill

SINE = Exosystem.from_frequencies([0, 1])


class Mass(Plant):
    states = ("p", "v")
    inputs = ("force",)
    exosystem = SINE
    mass = 2.0
    law = staticmethod(lambda p, v, u, w: 0)

    def dynamics(self, x, u, w):
        return [x[1], (u[0] + self.law(x[0], x[1], u[0], w)) / self.mass]

    def error(self, x, w):
        return x[0] - w[1]


def with_law(law, **attributes):
    return type("Custom", (Mass,), {"law": staticmethod(law), **attributes})()


@pytest.mark.parametrize(
    ("law", "terms"),
    [
        (lambda p, v, u, w: (p - v) ** 3 + 2 * (2 * v - 2 * p) ** 3, 1),
        (lambda p, v, u, w: sympy.sin(p - v) - 0.5 * sympy.sin(v - p), 1),
        (lambda p, v, u, w: sympy.pi * (p - v) * abs(v - p), 1),
        (lambda p, v, u, w: 3 * (1 - p**2) * v + p * (1 - p) + p**2 / 2, 2),
        (lambda p, v, u, w: sympy.tanh(2 * v) - sympy.tanh(2.0 * v), 0),
        (lambda p, v, u, w: sympy.sqrt(2) * (u - 3 * (w[2] - p) + 4), 0),
        (lambda p, v, u, w: (p - 1) * sympy.Heaviside(p - 1), 1),
        (lambda p, v, u, w: sympy.exp(1.5 - p) + sympy.sqrt(2 * p), 2),
    ],
)
def test_the_matrices_reproduce_the_equations_with_few_terms(law, terms):
    plant = with_law(law)
    x, u, w = np.array([1.7, -0.4]), np.array([0.3]), SINE.signal(0.8)
    expected = [x[1], float(u[0] + law(*x, u[0], w)) / 2]
    assert_allclose(plant.A @ plant.library(x) + plant.B @ u + plant.P @ w, expected)
    assert len(plant.library.nonlinearities) == terms


def test_differences_of_states_stay_unexpanded():
    plant = with_law(lambda p, v, u, w: -3 * (p - v) ** 3)
    assert plant.library.term_names == ("(p - v)**3",)


def test_the_order_of_the_library_does_not_depend_on_the_coefficients():
    first = with_law(lambda p, v, u, w: 2 * sympy.sin(p) - 9 * v**3 + 0.1 * sympy.tanh(v))
    second = with_law(lambda p, v, u, w: -7.5 * sympy.sin(p) + v**3 + 30 * sympy.tanh(v))
    assert first.library == second.library


def test_a_constant_finds_a_constant_mode_in_any_coordinates():
    T = np.array([[1, 2, 0], [0, 1, 1], [1, 0, 3]])
    mixed = Exosystem(T @ SINE.S @ np.linalg.inv(T), T @ [4, 0, 1])
    plant = with_law(lambda *_: 5, exosystem=mixed)
    assert_allclose(plant.P[1] @ mixed.signal([0, 1, 2]), 2.5)
    for exosystem in (Exosystem.from_frequencies(1), Exosystem(SINE.S)):
        with pytest.raises(DataError, match=r"constant term 2\.5"):
            with_law(lambda *_: 5, exosystem=exosystem)


def test_parameters_can_be_given_and_changed():
    plant = Mass(mass=4)
    assert plant.B[1, 0] == 0.25
    plant.mass = 10
    assert (plant.B[1, 0], Mass().B[1, 0]) == (0.1, 0.5)
    with pytest.raises(DataError, match=r"no parameter 'mas'.*mass"):
        Mass(mas=1)


def test_a_subclass_may_have_its_own_init():
    class Own(Mass):
        def __init__(self, density):
            self.mass = 2 * density

    class Late(Mass):
        def __init__(self, density):
            super().__init__()
            self.mass = 2 * density

    @dataclasses.dataclass
    class Fields(Mass):
        mass: float

    assert Own(4).B[1, 0] == Late(4).B[1, 0] == Fields(8).B[1, 0] == 0.125
    with pytest.raises(DataError, match="divisor"):
        Own(0)


def test_equations_may_be_written_with_matrices():
    A, B = np.array([[0, 1], [-2, -3]]), np.array([[0], [4]])
    plant = with_law(None, dynamics=lambda self, x, u, w: A @ x + B @ u)
    assert_array_equal(np.hstack([plant.A, plant.B]), np.hstack([A, B]))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda p, v, u, w: u * (1 + sympy.cos(p)), r"'v'.*force\*cos\(p\) multiplies an input"),
        (lambda p, v, u, w: u**2, r"force\*\*2 is not linear"),
        (lambda p, v, u, w: p * w[1], r"p\*w\[1\] mixes"),
        (lambda p, v, u, w: w[1] * w[2], r"w\[1\]\*w\[2\] is not linear"),
        (lambda p, v, u, w: sympy.Symbol("k") * p, r"k\*p holds k"),
        (lambda p, v, u, w: Mass.stiffness * p, "stiffness.*parameter"),
        (lambda p, v, u, w: math.sin(p), "sympy.sin"),
        (lambda p, v, u, w: np.tanh(v), "sympy.sin"),
        (lambda p, v, u, w: max(p, 0), "sympy.Max"),
        (lambda p, v, u, w: w[3], "w has 3"),
        (lambda p, v, u, w: sympy.floor(p), r"floor\(p\)"),
    ],
)
def test_a_term_outside_the_class_is_named(law, message):
    with pytest.raises(DataError, match=message):
        with_law(law)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"states": ("p", "v", "a")}, "2 equations for the 3 states"),
        ({"outputs": ("a", "b")}, "2 names"),
        ({"exosystem": [0, 1]}, "instance of Exosystem"),
        ({"C": 20e-6}, "another name"),
        ({"mass": None}, "Give each parameter"),
        ({"error": lambda self, x, w: None}, "must return a list"),
        ({"error": Plant.error}, "must define error"),
        ({"dynamics": lambda self, x, u, w: [math.cos(x[0]), 0]}, r"math\.cos\(x\[0\]\)"),
    ],
)
def test_a_wrong_subclass_is_refused(attributes, message):
    with pytest.raises(DataError, match=message):
        with_law(lambda *_: 0, **attributes)


def test_from_matrices_pads_copies_and_names():
    library, A = Library(["p", "v"], ["sin(p)"]), np.array([[0.0, 1], [2, 3]])
    plant = Plant.from_matrices(library, A, [0, 1], [1, 0], SINE, input_names=["force"])
    A[:] = 9
    assert_array_equal(plant.A, [[0, 1, 0], [2, 3, 0]])
    assert_array_equal(plant.C, [[1, 0, 0]])
    assert_array_equal(np.vstack([plant.P, plant.Q]), np.zeros((3, 3)))
    assert (plant.input_names, plant.output_names) == (("force",), ("e1",))
    assert plant.dynamics([1, 2], [3], [0, 0, 0]) == [2.0, 11.0]
    with pytest.raises(DataError, match="P has shape"):
        Plant.from_matrices(library, A, [0, 1], [1, 0], SINE, P=np.eye(2))


def test_a_linear_plant_returns_from_python_control():
    control = pytest.importorskip("control")
    mill = RollingMill()
    back = Plant.from_control(mill.to_control(), mill.exosystem, inputs="u", outputs="e")
    for name in "ABCPQ":
        assert_array_equal(getattr(back, name), getattr(mill, name))
    assert Plant.from_control(control.ss(-1, 1, 1, 0), SINE, Q=[0, -1, 0]).Q[0, 1] == -1
    with pytest.raises(DataError, match="needs 4 states"):
        Plant.from_control(mill.to_control(), SINE, inputs="u", outputs="e")


def test_latex_shows_the_equations():
    assert r"{v} &= 0.5\,\mathrm{force} \\ {e_{1}} &= {p} - w_{1}" in Mass()._repr_latex_()


def test_used_objects_copy_and_load_in_a_fresh_process():
    plant = Duffing(hardening=2)
    library, exosystem = plant.library, plant.exosystem
    library.jacobian(library([1, 2])[:2]), library._sectors(), library.R_Q, exosystem.signal(1)
    matrices = Plant.from_matrices(library, plant.A, plant.B, plant.C, exosystem)
    objects = [plant, matrices, Inverter(), library, exosystem, InternalModel.companion(exosystem)]
    copies = copy.deepcopy(objects)
    assert copies[3:] == objects[3:]
    assert not any(a.flags.writeable for a in (copies[1].A, copies[4].S, copies[5].Phi))
    script = (
        "import pickle, sys; a, b, c, library, *_ = pickle.load(sys.stdin.buffer);"
        "print(a.A[1, 2], b.A[1, 2], library([2, 0])[2], round(library.R_Q[0, 0]))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(objects),
        capture_output=True,
        check=True,
        cwd=Path(harmonic_reg.__file__).parents[1],
    )
    assert result.stdout.split() == [b"-2.0", b"-2.0", b"8.0", b"12"]
