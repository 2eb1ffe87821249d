"""What objects show of themselves in a notebook."""

import re
from dataclasses import replace

import numpy as np
import pytest
from display.drawn import AWKWARD, Page

import harmonic_reg as hr

NAME = r"<script>$x$ & \(y\) \begin{z}</script>"
OWN_TAGS = {"div", "strong", "table", "tbody", "tr", "th", "td", "ul", "li", "span"}


def test_a_log_gives_its_size_and_names():
    t = np.arange(11) / 10
    log = hr.Dataset(t, np.ones((20, 11)), t, t, gaps=[3], input_delay=0.2, input_names="volts")
    facts = Page(log).facts
    assert facts["Samples"] == "11 over 1 s, 0.1 s apart"
    assert facts["States"].endswith("x10, …, x20 (20 in all)")
    assert (facts["Gaps"], facts["Input delay"], facts["Inputs"]) == ("1", "0.2 s", "volts (held)")
    assert "Measured" not in facts


def test_controllers_say_what_is_proven(sweep, masses):
    controller = sweep[0].controller
    assert "contracts at 0.1 1/s" in Page(controller).facts["Certificate"]
    assert Page(controller).facts["Internal model"].startswith("harmonics 0, 1, 2 of")
    assert Page(masses.controller).facts["Certificate"] == "None."
    page = Page(controller.certificate)
    assert page.facts["Claim"].startswith("Nominal certificate")
    assert page.facts["Assumptions"] == "".join(controller.certificate.assumptions)
    facts = Page(masses.controller.discretize(0.01, limits=([-1, -2], None))).facts
    assert facts["Step"] == "0.01 s (100 Hz)"
    assert facts["Limits"] == "-1 ≤ u1 ≤ ∞, -2 ≤ u2 ≤ ∞, with anti-windup"
    assert "unchecked" in facts["Check"]


def test_results_give_their_figures(sweep, masses):
    steady, margins = masses.steady_state(), masses.margins()
    facts = Page(steady).facts
    assert float(facts["Peak error"]) == pytest.approx(steady.peak_error, rel=5e-3)
    assert facts["Largest other amplitude"].endswith("at 3 rad/s (harmonic 3)")
    rows = {row[0]: row[1:] for row in Page(margins).rows}
    assert rows["Input"] == ["force1", "force2"]
    phases = [one.phase_margin for one in margins.per_input]
    assert [*map(float, rows["Phase margin (°)"])] == pytest.approx(phases, rel=5e-3)
    assert Page(sweep).rows[2] == ["2", "1", "–", "–", "–", "–", "no design"]


def test_names_stay_text_for_the_browser_and_for_mathjax(sweep, masses):
    t = np.arange(5.0)
    names = {f"{role}_names": [NAME] for role in ("state", "input", "output", "measured")}
    model = hr.InternalModel.harmonic(1, 0)
    controller = hr.Controller(
        hr.Library([NAME]), model, [-1, -1], input_names=[NAME], output_names=[NAME]
    )
    for thing, count in (
        (hr.Dataset(t, t, t, t, measured=t, **names), 4),
        (controller, 3),
        (controller.discretize(0.01, limits=1), 4),
        (replace(sweep[0].controller.certificate, region={NAME: (0, 1)}, assumptions=(NAME,)), 2),
        (replace(masses.steady_state(), output_names=(NAME, "b")), 1),
        (replace(masses.margins(), input_names=(NAME, "b")), 1),
    ):
        page = Page(thing)
        assert page.text.count(NAME) == count
        assert page.tags <= OWN_TAGS
        # A delimiter needs its partner, or the letters after it, in the same run of text.
        assert all(len(run) == 1 for run in page.runs if re.search(r"[$\\]", run))
        assert not re.search("color|background", thing._repr_html_())


def test_names_cannot_leave_their_equation():
    library, exosystem = hr.Library(AWKWARD), hr.Exosystem.from_frequencies([0])
    plant = hr.Plant.from_matrices(library, -np.eye(6), np.ones(6), np.eye(6)[0], exosystem)
    for thing, lines in ((library, 1), (plant, 7)):
        bare = re.sub(r"\\[^A-Za-z]", "", thing._repr_latex_()[2:-2])
        assert not set(bare) & set("$%#<>")
        assert bare.count("{") == bare.count("}")
        assert bare.count("&") == lines


def test_a_region_is_typeset_with_powers_of_ten():
    latex = hr.Library(["a"], region={"a": (-2.5e-7, None)})._repr_latex_()
    assert r"\in [-2.5 \cdot 10^{-7}, \infty]" in latex


def test_plain_reprs_are_one_short_line(sweep, masses):
    controller = sweep[0].controller
    sampled = controller.discretize(0.01)
    things = [masses, masses.plant, masses.plant.library, masses.plant.exosystem, *sweep[:2]]
    things += [controller, controller.certificate, controller.internal_model, sampled]
    things += [masses.simulate(1), masses.steady_state(), masses.sensitivity(), masses.margins()]
    things += [sampled.check, hr.derivative("angle")]
    things += [
        hr.RegulatorDesigner(
            masses.plant.library, masses.plant.exosystem, masses.controller.internal_model
        )
    ]
    for thing in things:
        assert re.fullmatch(r"\w+\(.{1,300}\)", repr(thing))
