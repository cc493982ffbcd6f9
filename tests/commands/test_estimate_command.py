import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from sedan_cli import estimate
from tests.helpers import json_of, matrix


@pytest.fixture
def count(sedan):
    def run(x, *flags):
        np.save("x.npy", x)
        return json_of(sedan("estimate", "x.npy", "--json", *flags))

    return run


def test_the_report(sedan):
    np.savez("x.npz", iq=matrix(), rate=1.0)
    result = sedan("estimate", "x.npz", "--plot", "x.png")
    levels = [f"{level:.1f}" for level in estimate(matrix()).levels_db]
    for expected in ("variable 'iq'", "16 sensors × 100 snapshots", "3 (auto)", "mdl 3", "growth-ratio 3"):
        assert expected in result.stdout
    assert f"{' '.join(levels[:3])} | {levels[3]}" in result.stdout
    assert "aic" not in result.stdout
    assert len(json_of(sedan("estimate", "x.npz", "--json"))["others"]) == 18
    assert "(nbic (fitted))" in sedan("estimate", "x.npz", "--method", "nbic", "--option", "spectrum=singular").stdout
    assert "runner-up" not in result.stdout
    assert not result.stderr
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


def test_a_close_decision_shows_its_runner_up(sedan):
    x = next(x for trial in range(999) if estimate(x := matrix(16, 100, 1, -12.0, trial=trial)).clarity < 0.5)
    np.save("x.npy", x)
    assert f"the runner-up is {estimate(x).runner_up}" in sedan("estimate", "x.npy").stdout


@pytest.mark.slow
def test_one_bad_file_does_not_stop_the_rest(sedan):
    np.save("a.npy", matrix())
    np.save("b.npy", np.zeros((5, 9)))
    result = sedan("estimate", "a.npy", "missing.npy", ".", "b.npy", "--json", "--plot", "p.pdf", code=2)
    assert [json.loads(line)["count"] for line in result.stdout.splitlines()] == [3, None, None, 0]
    assert sorted(path.name for path in Path().glob("*.pdf")) == ["p_1_a.pdf", "p_4_b.pdf"]


@pytest.mark.parametrize(
    "shape, flags, sensors, warns",
    [
        ((16, 100), [], 16, False),
        ((128, 8), [], 8, False),
        ((127, 8), [], 127, True),
        ((64, 40), ["--sensors", 64], 64, False),
        ((64, 40), ["--sensors", 40], 40, False),
        ((16, 100), ["--sensors-in", "columns"], 100, False),
    ],
)
def test_orientation(count, shape, flags, sensors, warns):
    result = count(matrix(*shape), *flags)
    assert result["sensors"] == sensors
    assert any("--sensors" in warning for warning in result["warnings"]) == warns


def test_square_data(count):
    x = matrix(16, 16)
    assert count(x.T, "--sensors-in", "columns")["scores"] == pytest.approx(count(x)["scores"])


def test_faulty_channels_and_snapshots_are_dropped_with_a_warning(count):
    x = matrix()
    faulty = np.insert(np.vstack([x, x[4], np.zeros(100), np.full(100, 7)]), [0, 50], 0, axis=1)
    result = count(faulty)
    assert result["scores"] == pytest.approx(count(x)["scores"])
    assert [result[key] for key in ("sensors", "snapshots", "sensors_used", "snapshots_used")] == [19, 102, 16, 100]
    assert [warning.split(" (")[0] for warning in result["warnings"]] == [
        "dropped 2 all-zero snapshots",
        "dropped dead channel 18, 19",
        "dropped channel 17, a duplicate of channel 5",
    ]


def test_one_source_at_broadside_without_noise(count):
    x = np.tile(matrix()[0], (5, 1))
    for result in count(x), count(x @ x.conj().T, "--covariance", "--snapshots", 100):
        assert (result["count"], result["sensors_used"]) == (1, 5)
        assert result["notes"][0].startswith("all channels are the same") and result["clarity"] < 0.8


def test_a_noisy_channel_is_pointed_out_and_not_counted_also_in_windows(sedan, count):
    x = matrix(16, 200)
    x[5] += 30 * matrix(16, 200, 0)[0]
    x[2] = 0
    result = count(x)
    assert "channel 6" in result["warnings"][1]
    assert "channel 6" in result["notes"][0]
    assert result["count"] == np.argmax(result["probabilities"]) == 3
    windows = sedan("estimate", "x.npy", "--window", 100).stderr
    assert all(warning in windows for warning in result["warnings"])


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
def test_a_dc_offset(count, scale):
    x = (matrix() + 9 * np.exp(1j * np.arange(16) ** 2)[:, None]) * scale
    assert count(x)["count"] == 4
    assert "--remove-mean" in count(x)["notes"][0]
    assert (count(x, "--remove-mean")["count"], count(x, "--remove-mean")["warnings"]) == (3, [])


def test_a_dc_offset_is_still_pointed_out_after_dropping_nan(count):
    x = matrix() + 9
    x[2, 60] = np.nan
    assert "--remove-mean" in count(x, "--drop-nan")["notes"][0]


def test_nan_is_refused_by_position_unless_dropped(sedan, count):
    x = matrix()
    x[2, 60] = np.nan
    assert count(x, "--drop-nan")["scores"] == pytest.approx(estimate(np.delete(x, 60, axis=1)).scores)
    for flags in ([], ["--window", 50]):
        assert "NaN at sensor 3, snapshot 61" in sedan("estimate", "x.npy", *flags, code=2).stderr


def test_a_covariance(sedan, count):
    covariance = matrix() @ matrix().conj().T
    assert "--covariance" in count(covariance)["notes"][0]
    assert count(covariance, "--covariance", "--plot", "c.png")["others"] == dict.fromkeys(
        ["sorte", "ratio", "growth-ratio", "gde", "ssm"], 3
    )
    assert "--snapshots N" in sedan("estimate", "x.npy", "--covariance", "--method", "mdl", code=2).stderr
    result = count(covariance, "--covariance", "--snapshots", 100, "--method", "mdl")
    assert result["scores"] == pytest.approx(estimate(matrix(), "mdl").scores)


def test_line_array_methods_run_only_when_asked(sedan, count):
    x = matrix(10, 300, 2, angles_deg=(0, 10), correlation=1)
    assert not {"issm", "ester"} & count(x)["others"].keys()
    assert {"issm", "ester"} <= count(x, "--line-array")["others"].keys()
    assert [
        count(x, "--method", "mdl", *flags)["count"] for flags in ([], ["--smoothing", 2], ["--forward-backward"])
    ] == [1, 2, 2]
    x[4] = 0
    assert "issm" not in count(x, "--line-array")["others"]
    assert "not a uniform line" in sedan("estimate", "x.npy", "--method", "issm", code=2).stderr


def test_a_long_capture_says_that_it_used_a_subset(count):
    x = matrix(8, 2500)
    assert "subset" in count(x, "--method", "sedan")["notes"][0]
    assert "subset" in count(x)["notes"][0]
    assert count(x, "--method", "sedan", "--exact")["notes"] == count(x, "--exact")["notes"] == []


def test_the_count_over_time(sedan):
    np.save(
        "=x.npy", np.hstack([matrix(sources=0), matrix(sources=1), np.zeros((16, 100)), matrix(), matrix()[:, :30]])
    )
    result = sedan("estimate", "=x.npy", "--window", 100, "--plot", "t.png")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [(row["start"], row["count"]) for row in rows] == [("0", "0"), ("100", "1"), ("200", "0"), ("300", "3")]
    assert rows[0]["file"] == "'=x.npy"
    assert "last 30 snapshots" in result.stderr
    assert "4/4" in result.stderr
    assert Path("t.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("flags, share", [([], 2), (["--window", 2500], 0.3)])
def test_memory_stays_below_a_share_of_the_data(sedan, flags, share):
    x = matrix(16, 200_000).astype(np.complex64)
    np.save("x.npy", x[:, :5000])  # so that the imports are done
    sedan("estimate", "x.npy", *flags)
    np.save("x.npy", x)
    tracemalloc.start()
    sedan("estimate", "x.npy", *flags)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < share * x.nbytes


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--sensors", 9], "fits neither side"),
        (["--method", "mld"], "did you mean 'mdl'"),
        (["--hop", 5], "goes with --window"),
        (["--window", 500], "longer than"),
        (["--covariance"], "square and Hermitian"),
        (["--frequency", 100], "sample rate"),
        (["--dynamic-range", "-20"], "at least 0"),
        (["--option", "depth=1"], "unknown auto option"),
        (["--plot", "x.doc"], ".png"),
    ],
)
def test_mistaken_flags(sedan, flags, words):
    np.save("x.npy", matrix())
    assert words in sedan("estimate", "x.npy", *flags, code=2).stderr
