import numpy as np
import pytest
from judges import designer_for

import harmonic_reg as hr
from harmonic_reg.plants import Duffing

PLANT = Duffing()
DESIGNER = designer_for(PLANT, 2)


@pytest.fixture(scope="module")
def log():
    return DESIGNER.collect(PLANT, seed=0)


def test_starts_on_the_edge_of_the_set_stay_in_the_region(log):
    controller = DESIGNER.design(log, decay_rate=0.2)
    starts, loop = controller.certificate.invariant_set, hr.ClosedLoop(PLANT, controller)
    assert starts.steady_state_inside
    np.testing.assert_allclose(starts.state_range[0], [-0.5, 0.5], atol=1e-2)
    root = np.linalg.cholesky(starts.P)
    furthest = 0
    for direction in [root[0], -root[0], *np.random.default_rng(0).normal(size=(4, len(root)))]:
        offset = starts.radius * root @ direction / np.linalg.norm(direction)
        assert starts.contains(starts.centre + 0.999 * offset)
        assert not starts.contains(starts.centre + 1.001 * offset)
        furthest = max(furthest, abs(loop.simulate(15, starts.centre + offset).x[0]).max())
    assert 1.45 < furthest <= 2


def test_a_steady_state_that_leaves_the_region_is_reported(log):
    with pytest.warns(hr.CertificateWarning, match="'position' runs from"):
        controller = DESIGNER.design(log, reference=lambda t: 2 * np.sin(t))
    starts = controller.certificate.invariant_set
    assert not starts.steady_state_inside
    assert not starts.contains(starts.centre)
    assert "leaves" in str(controller.certificate)
