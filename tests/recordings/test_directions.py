import csv
import io

import numpy as np
import pytest
from scipy.io import savemat

import sedan_cli
from tests.helpers import json_of, matrix

ANGLES = (-20, 30)


@pytest.mark.parametrize("how", [["--method", "paths"], ["--directions"], ["--directions", "--method", "mdl"]])
@pytest.mark.parametrize(
    "geometry",
    [
        ["--line-array", "--spacing", 0.3],
        ["--line-array", "--spacing", 0.6, "--wavelength", 2],
        ["--positions", "0:3:21", "--wavelength", 10],
    ],
)
def test_directions_of_a_file(sedan, how, geometry):
    x = matrix(8, 500, 2, 20.0, angles_deg=ANGLES, spacing=0.3)
    x[2] = 0
    np.save("x.npy", x)
    record = json_of(sedan("estimate", "x.npy", "--json", *how, *geometry))
    assert record["angles_deg"] == pytest.approx(ANGLES, abs=0.2)
    assert (len(record["powers_db"]), len(record["warnings"])) == (2, 1)


def test_geometry_is_never_assumed_unasked(sedan):
    np.save("x.npy", matrix(8, 500, 2, 20.0, angles_deg=ANGLES))
    plain = json_of(sedan("estimate", "x.npy", "--json"))
    assert "angles_deg" not in plain
    assert "paths" not in plain["others"]
    assert json_of(sedan("estimate", "x.npy", "--json", "--line-array"))["others"]["paths"] == 2
    asked = sedan("estimate", "x.npy", "--directions")
    assert "  from   -20.0° (0 dB), 30.0° (0 dB)" in asked.stdout
    assert "taken as a half-wavelength line" in asked.stderr
    assert "--spacing goes with --line-array" in sedan("estimate", "x.npy", "--spacing", 1, code=2).stderr
    assert "--wavelength goes with" in sedan("estimate", "x.npy", "--wavelength", 1, code=2).stderr


@pytest.mark.parametrize("shape", [(24,), (1, 24), (24, 1), (1, 24, 1)])
def test_one_snapshot_in_a_file(sedan, shape):
    savemat("x.mat", {"x": matrix(24, 1, 2, 20.0, angles_deg=ANGLES, signal="qpsk").reshape(shape), "angles": ANGLES})
    result = sedan_cli.estimate_file("x.mat", method="paths", line_array=True, plot="x.png")
    assert (result.sensors, result.snapshots, result.warnings) == (24, 1, ())
    assert result.angles_deg == pytest.approx(ANGLES, abs=0.4)
    assert sedan_cli.estimate_file("x.mat", method="ratio", smoothing=12).count == 2
    assert "one snapshot can be counted by paths" in sedan("estimate", "x.mat", code=2).stderr


def test_the_spatial_spectrum_marks_the_directions(sedan, saved_figures):
    np.save("x.npy", matrix(8, 500, 2, 20.0, angles_deg=ANGLES, groups=(1, 1)))
    sedan("estimate", "x.npy", "--method", "paths", "--plot", "x.png")
    spectrum, *marks = saved_figures[0].axes[-1].lines
    assert [mark.get_xdata()[0] for mark in marks] == pytest.approx(ANGLES, abs=0.2)
    assert min(abs(spectrum.get_xdata()[spectrum.get_ydata().argmax()] - np.array(ANGLES))) < 3


def test_directions_over_time(sedan, saved_figures):
    course = [10, 20, 30]
    np.save("x.npy", np.hstack([matrix(8, 200, 1, 25.0, angles_deg=(angle,)) for angle in course]))
    result = sedan("estimate", "x.npy", "--window", 200, "--directions", "--line-array", "--plot", "x.png")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [float(row["angles_deg"].strip("[]")) for row in rows] == pytest.approx(course, abs=0.1)
    assert saved_figures[0].axes[1].lines[0].get_ydata() == pytest.approx(course, abs=0.1)
    assert "angles_deg" not in sedan("estimate", "x.npy", "--window", 200).stdout


def test_a_single_vector_is_cleaned_as_asked_or_refused(sedan):
    rng = np.random.default_rng(0)
    series = 5 + np.exp(0.9j * np.arange(64)) + 0.01 * rng.normal(size=(64, 2)) @ [1, 1j]
    np.save("series.npy", series)
    flags = ["estimate", "series.npy", "--method", "paths", "--json"]
    plain, centred = (json_of(sedan(*flags, *more)) for more in ([], ["--remove-mean"]))
    assert plain["angles_deg"][np.argmax(plain["powers_db"])] == pytest.approx(0, abs=0.1)
    assert centred["angles_deg"][np.argmax(centred["powers_db"])] == pytest.approx(16.6, abs=0.1)
    series[9] = np.nan
    np.save("series.npy", series)
    assert "entry 10" in sedan(*flags[:-1], "--drop-nan", code=2).stderr
