"""Results as DataFrames."""

from dataclasses import replace

import numpy as np
import pytest


@pytest.mark.parametrize("clash", [False, True])
def test_a_response_keeps_every_signal(masses, clash):
    for result in (masses.simulate(1, samples=20), masses.steady_state()):
        if clash:
            result = replace(
                result,
                state_names=("t", "a", "error a", "eta1"),
                input_names=("a", "state t"),
                output_names=("a", "t"),
                e=result.x[[1, 0]],
            )
        table = result.to_frame()
        expected = np.vstack([result.t, result.x, result.u, result.e, result.eta])
        np.testing.assert_array_equal(table.to_numpy().T, expected)
        assert table.columns.is_unique
        if not clash:
            names = ["t", *result.state_names, *result.input_names, *result.output_names, "eta1"]
            assert list(table)[:10] == names
        table.iloc[0, 1] = 99
        assert result.x[0, 0] != 99


def test_harmonics_are_indexed_by_order(masses):
    steady = replace(masses.steady_state(), output_names=("zeroed", "b"))
    table = steady.harmonics_frame()
    assert list(table) == ["frequency", "zeroed", "error zeroed", "b"]
    assert table.index[table["zeroed"]].tolist() == [0, 1, 2]
    third = 2 * abs(np.mean(steady.e[1] * np.exp(-3j * steady.t)))
    assert table.loc[3, ["frequency", "b"]].tolist() == pytest.approx([3, third])


def test_sensitivity_has_a_complex_column_for_each_entry(masses):
    result = masses.sensitivity([0.5, 3])
    table = result.to_frame()
    assert table.shape == (2, 9)
    np.testing.assert_array_equal(table["error error1 from error2"], result.error[0, 1])
    np.testing.assert_array_equal(table["input force2"], result.input[1, 1])


def test_margins_have_a_row_for_each_input(masses):
    margins = masses.margins()
    table = margins.to_frame()
    assert table["input"].tolist() == ["force1", "force2"]
    assert table["phase_margin"].min() == margins.phase_margin
    assert margins.per_input[1].to_frame().iloc[0].tolist() == table.iloc[1].tolist()


def test_a_sweep_keeps_its_refusals(sweep):
    table = sweep.to_frame()
    assert table["harmonics"].tolist() == [2, 2, 0, 0, 1, 1]
    assert table["feasible"].tolist() == table["peak_error"].notna().tolist() == [True, False] * 3
    assert table["note"][1] == sweep[1].note != ""
    assert list(sweep[:0].to_frame()) == list(table)
