"""Dataset.save and Dataset.load."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonic_reg as hr

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "dataset_v1.npz"


def example():
    """The run in the fixture, made by operations that round alike on every machine."""
    t = np.arange(12) / 10
    return hr.Dataset(
        1.7e9 + t,
        [t * t / 3, hr.derivative(t * t / 3)],
        -t,
        hr.derivative(hr.derivative(t / 7)),
        [t, 2 * t],
        measured=1 - t,
        hold=False,
        input_delay=0.1,
        gaps=[5],
        state_names=["θ", 'the "speed"'],
        input_names="u",
        output_names="e",
        measured_names="load",
    )


def contents(data):
    arrays = [getattr(data, name) for name in ("t", "x", "u", "e", "xdot", "measured")]
    names = data.state_names, data.input_names, data.output_names, data.measured_names
    bits = [None if array is None else (array.shape, array.tobytes()) for array in arrays]
    return bits, names, data.gaps, data.hold, data.input_delay, data._x_orders, data._e_orders


@pytest.mark.parametrize("name", ["run.npz", "run", "run.json", "Prüfung 1.5"])
def test_round_trip_under_the_given_name(tmp_path, name):
    for data in (example(), hr.Dataset([0, 1], [[1, 2], [3, 4]], [5, -0.0], [5e-324, 1e308])):
        data.save(str(tmp_path / name))
        assert os.listdir(tmp_path) == [name]
        assert contents(hr.Dataset.load(tmp_path / name)) == contents(data)


def test_version_1_still_loads():
    assert contents(hr.Dataset.load(VERSION_1)) == contents(example())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    (tmp_path / "run").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        example().save(tmp_path / "run")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({"version": 2}, {}, "version 2.*Upgrade"),
        ({"version": "1"}, {}, "unknown"),
        ({"format": "other"}, {}, "unknown"),
        ({"x_orders": [0, 10**9]}, {}, "damaged"),
        ({"x_orders": [0]}, {}, "damaged"),
        ({"hold": "yes"}, {}, "edited.*hold"),
        ({}, {"t": np.zeros(12)}, "edited.*repeats"),
        ({}, {"u": np.array([{}] * 12)}, "never loaded"),
        ({}, {"harmonic_reg": np.array(b"[" * 10**5)}, "damaged"),
    ],
)
def test_edited_files(tmp_path, header, arrays, cause):
    with np.load(VERSION_1) as file:
        text = json.dumps(json.loads(file["harmonic_reg"].item()) | header)
        np.savez(tmp_path / "a.npz", **{**file, "harmonic_reg": text.encode(), **arrays})
    with pytest.raises(hr.DataError, match=cause):
        hr.Dataset.load(tmp_path / "a.npz")


def test_foreign_files_point_to_the_right_call(tmp_path):
    np.savez(tmp_path / "a.npz", t=np.arange(3))
    (tmp_path / "a.csv").write_text("t,q\n0,1\n")
    for path in tmp_path.iterdir():
        with pytest.raises(hr.DataError, match=r"call Dataset\.read"):
            hr.Dataset.load(path)
    with pytest.raises(hr.DataError, match=r"Dataset\.load"):
        hr.Dataset.read(VERSION_1, states="x", inputs="u", outputs="e")


def test_truncated_files(tmp_path):
    content = VERSION_1.read_bytes()
    for size in range(1, len(content), 37):
        (tmp_path / "a").write_bytes(content[:size])
        with pytest.raises(hr.DataError, match="truncated"):
            hr.Dataset.load(tmp_path / "a")


@settings(max_examples=200)
@given(at=st.integers(0, 10**6), bit=st.integers(0, 7))
def test_a_flipped_bit_never_changes_the_data(tmp_path_factory, at, bit):
    content = bytearray(VERSION_1.read_bytes())
    content[at % len(content)] ^= 1 << bit
    path = tmp_path_factory.getbasetemp() / "flipped"
    path.write_bytes(content)
    try:
        data = hr.Dataset.load(path)
    except hr.DataError:
        return
    assert contents(data) == contents(example())
