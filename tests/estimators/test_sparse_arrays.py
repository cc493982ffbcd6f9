"""Positions, nested and coprime arrays, and counting on their lags."""

from pathlib import Path

import numpy as np
import pytest

from sedan_cli import InputError, estimate, estimate_covariance
from sedan_cli.base.positions import Layout
from sedan_cli.recordings.geometry import read_positions
from sedan_cli.scenes.scene import Scene
from tests import literal
from tests.helpers import json_of, matrix, read_rows, write_config, write_plugin

GRID = [0, 1, 2, 3, 7, 11]
POSITIONS = np.array(GRID) / 2
ANGLES = tuple(np.linspace(-60, 60, 8))


@pytest.fixture
def eight():
    return matrix(6, 5000, 8, 0.0, array="nested", angles_deg=ANGLES)


@pytest.mark.parametrize(
    "array, grid, lags",
    [("nested", GRID, 12), ("nested", [0, 1, 2, 5, 8], 9), ("coprime", [0, 2, 3, 4, 6, 9], 8)],
)
def test_layouts(array, grid, lags):
    layout = Scene(len(grid), 99, 0, array=array).layout
    assert (list(2 * layout.points[:, 0]), layout.lags) == (grid, lags)


@pytest.mark.parametrize("array", ["nested", "coprime"])
def test_every_size_has_its_sensors_and_more_lags(array):
    for sensors in range(6, 40):
        layout = Scene(sensors, 99, 0, array=array).layout
        assert len(set(layout.grid)) == sensors < layout.lags


def test_more_sources_than_sensors(eight):
    result = estimate(eight, "coarray", positions=POSITIONS, dynamic_range_db=40)
    assert result.count == 8
    np.testing.assert_allclose(result.scores, literal.coarray(eight, GRID), rtol=1e-6)
    assert estimate_covariance(eight @ eight.conj().T, "coarray", positions=POSITIONS).count == 8


def test_the_grid_may_be_shifted_turned_rounded_and_in_any_order(eight):
    order = [3, 0, 5, 1, 4, 2]
    turned = (np.outer(POSITIONS[order], [np.cos(2), np.sin(2)]) + 7).round(3)
    expected = estimate(eight, "coarray", positions=POSITIONS).scores
    np.testing.assert_allclose(estimate(eight[order], "coarray", positions=turned).scores, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "method, positions, words",
    [
        ("coarray", [0, 0.5, 1, 1.62, 3.5, 5.5], "not on a uniform grid.*sensor 4"),
        ("coarray", Scene(6, 9, 0, array="circular").layout.points, "along a line"),
        ("coarray", [0, 0.5, 0.5, 1, 2, 3], "sensors 2 and 3 are in the same place"),
        ("coarray", [0, 0.5, 3, 6, 9, 12], "these sensors have 2"),
        ("coarray", [0, 0.5, 1], "3 positions for 6 sensors"),
        ("coarray", [0, 1, 2, 3, 4, np.nan], "finite"),
        ("coarray", "abcdef", "real numbers"),
        ("issm", POSITIONS, "not a uniform line"),
    ],
)
def test_bad_positions(eight, method, positions, words):
    with pytest.raises(InputError, match=words):
        estimate(eight, method, positions=positions)


@pytest.mark.slow
def test_a_users_estimator_sees_the_positions(sedan):
    assert estimate(matrix(6), lambda data: 2 * data.positions[-1, 0], positions=POSITIONS).count == 11
    plugin = write_plugin("return 2 * data.positions[-1, 0]")
    sedan("run", write_config(sensors=6, array="[line, nested]", snr_db=0, trials=3), "--plugin", plugin)
    assert [row["mean_count"] for row in read_rows("results/small.csv")[2::3]] == ["5", "11"]


def test_a_run_with_more_sources_than_sensors(sedan):
    scene = {"sensors": 6, "snapshots": 2000, "snr_db": 0, "sources": None, "angles_deg": list(map(float, ANGLES))}
    sedan("run", write_config(**scene, array="nested", estimators="[coarray, mdl]"))
    coarray, mdl = read_rows("results/small.csv")
    assert float(coarray["pcd"]) > 0.9
    assert (mdl["under"], mdl["failed"], mdl["max_count"], coarray["max_count"]) == ("60", "0", "5", "9")
    assert "the 8 consecutive lags" in sedan("run", write_config(**scene, array="coprime"), code=2).stderr
    assert (
        "needs sensors on a uniform grid" in sedan("run", write_config(array="circular", estimators="coarray")).stderr
    )


def test_a_recording_gets_it_only_when_asked(sedan, eight):
    np.save("x.npy", eight)
    np.savetxt("positions.csv", np.column_stack([POSITIONS, np.ones(6)]), delimiter=",", header="x,y", comments="")
    np.savetxt("line.txt", POSITIONS)
    assert "coarray" not in json_of(sedan("estimate", "x.npy", "--json"))["others"]
    for typed in ("0,0.5,1,1.5,3.5,5.5", "[0:0.5:1.5 3.5 5.5]", "0;.5;1;1.5;3.5;5.5", "positions.csv", "line.txt"):
        others = json_of(sedan("estimate", "x.npy", "--json", "--positions", typed))["others"]
        assert (others["coarray"], "issm" in others) == (8, False)
    flags = ["--method", "coarray", "--positions"]
    assert "8 (coarray)" in sedan("estimate", "x.npy", *flags, "line.txt", "--plot", "x.png").stdout
    assert Path("x.png").exists()
    assert "uniform grid" in sedan("estimate", "x.npy", *flags, "0,0.5,1,1.7,3,4", code=2).stderr
    assert "neither a file" in sedan("estimate", "x.npy", *flags, "missing.csv", code=2).stderr


def test_a_dead_channel_leaves_the_others_on_their_grid(sedan):
    x = matrix(12, 500, angles_deg=(-40, 0, 35))
    x[4] = 0
    np.save("x.npy", x)
    result = json_of(sedan("estimate", "x.npy", "--json", "--method", "coarray"))
    assert result["scores"] == pytest.approx(literal.coarray(np.delete(x, 4, 0), [0, 1, 2, 3, *range(5, 12)]))
    assert Layout.line(12).lags == 12


@pytest.mark.parametrize("header", ["x,y\n", "x,y\n-,-\n", ",x,y\n"])
def test_positions_that_rise_in_equal_steps_are_no_index(header):
    rows = (f"{n}," * header.startswith(",") + f"{n},{n % 2}\n" for n in range(10))
    Path("positions.csv").write_text(header + "".join(rows))
    assert read_positions("positions.csv", True, print).tolist() == [[n, n % 2] for n in range(10)]
