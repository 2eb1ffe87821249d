import matplotlib.pyplot as plt
import pytest
from analysis.loops import lqr
from judges import designer_for, linear_plant, scattered_log

import harmonic_reg as hr
from harmonic_reg.plants import CoupledMasses


@pytest.fixture(autouse=True)
def tidy_figures(monkeypatch):
    """No plot may show itself or change matplotlib's settings."""
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show() was called"))
    plt.get_backend()
    before = dict(plt.rcParams)
    yield
    plt.close("all")
    assert dict(plt.rcParams) == before


@pytest.fixture(scope="session")
def masses():
    """A loop with two inputs and two errors, whose model holds the harmonics 0 to 2."""
    plant = CoupledMasses()
    model = hr.InternalModel.harmonic(plant.exosystem.period, 2, 2)
    return hr.ClosedLoop(plant, lqr(plant, model))


@pytest.fixture(scope="session")
def sweep():
    """A mode at -0.3 is out of the input's reach, so the rate 1 is refused."""
    plant = linear_plant([[-1, 1], [0, -0.3]], [1, 0], [1, 0])
    log = scattered_log(plant)
    return designer_for(plant, 0).sweep(log, [2, 0, 1], [0.1, 1], method="riccati", progress=False)
