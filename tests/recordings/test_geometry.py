"""The way of the geometry from the flags and files to the method. The sources lie at −20° and 35°."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat

import sedan_cli
from tests.helpers import matrix

ANGLES = (-20, 35)
PLANE = np.array([(0, 0), (0.5, 0), (1.25, 0), (0, 0.5), (0.5, 0.75), (1.5, 0.5)])
X, Y = PLANE.T
SCRAMBLE = [2, 0, 5, 7, 1, 4, 3, 6]


@pytest.fixture(autouse=True)
def recordings(in_scratch_folder):
    line = matrix(8, 200, 2, 20.0, angles_deg=ANGLES, spacing=0.25)
    np.save("line.npy", line)
    np.save("scrambled.npy", line[SCRAMBLE])
    np.save("plane.npy", matrix(6, 200, 2, 20.0, angles_deg=ANGLES, positions=tuple(map(tuple, PLANE))))


def directions(file, **keywords):
    result = sedan_cli.estimate_file(file, method="paths", **keywords)
    assert result.angles_deg == pytest.approx(ANGLES, abs=0.5)
    return " ".join(result.warnings)


@pytest.mark.parametrize("geometry", [{"line_array": True, "spacing": 0.25}, {"positions": "0:0.25:1.75"}])
class TestItDescribesTheFilesChannels:
    @pytest.mark.parametrize("channels", ["2-7", "1,3,5,7", "1,2,4,7,8"])
    def test_whichever_are_kept(self, geometry, channels):
        warnings = directions("line.npy", channels=channels, **geometry)
        assert ("have gaps between them" in warnings) == ("spacing" in geometry and channels != "2-7")

    def test_in_whatever_order(self, geometry):
        assert "in the file's order" in directions("line.npy", channels=np.add(SCRAMBLE, 1), **geometry)

    def test_unless_the_new_order_makes_them_a_line(self, geometry):
        channels = np.argsort(SCRAMBLE) + 1
        assert "in the order of --channels" in directions("scrambled.npy", channels=channels, **geometry)
        assert sedan_cli.estimate_file("scrambled.npy", channels=channels, smoothing=2, **geometry).count == 2

    def test_a_mirror_image_is_not_guessed(self, geometry):
        with pytest.raises(sedan_cli.InputError, match="in the file's order or in the new one"):
            directions("line.npy", channels="8-1", **geometry)
        assert sedan_cli.estimate_file("line.npy", channels="8-1", method="issm", **geometry).count == 2


def test_positions_of_just_the_chosen_channels():
    assert not directions("line.npy", channels="7,5,3,1", positions="1.5,1,0.5,0")


@pytest.mark.parametrize("axis", "xy")
def test_one_named_coordinate_is_the_place_along_a_line(axis):
    pd.DataFrame({axis: np.arange(8) / 4}).to_csv("along.csv", index=False)
    assert ("'y', which is taken as x" in directions("line.npy", positions="along.csv")) == (axis == "y")


def test_a_gap_is_no_uniform_line(refusal):
    message = refusal("line.npy", "--line-array", "--channels", "1,2,4,5,6", "--smoothing", 2, "--window", 100)
    assert "no window has a count: the chosen --channels are not a uniform line" in message


def _csv(**columns):
    return lambda name: pd.DataFrame(columns).to_csv(name, index=False)


def _text(rows):
    return lambda name: np.savetxt(name, rows, delimiter=",", fmt="%s")


POSITIONS = {
    "yx.csv": _csv(y=Y, x=X),
    "units.csv": _csv(**{"Name": list("abcdef"), "Z (m)": 1.2, "pos_y": Y, "PosX": X, "gain": 1}),
    "shuffled.csv": _csv(sensor=[3, 1, 2, 6, 5, 4], x=X[[2, 0, 1, 5, 4, 3]], y=Y[[2, 0, 1, 5, 4, 3]]),
    "indexed.csv": lambda name: pd.DataFrame(PLANE).to_csv(name),
    "labelled.csv": _text(np.column_stack([PLANE, list("abcdef")])),
    "3xM.csv": _text([X, Y, 0 * X]),
    "2xM.csv": _text([X, Y]),
    "Mx3.csv": _text(np.column_stack([PLANE, 0 * X + 1.5])),
    "named_rows.csv": _text([["y", *Y], ["x", *X]]),
    "comment.csv": lambda name: np.savetxt(name, PLANE[:, ::-1], delimiter=",", header="y,x"),
    "comment.txt": lambda name: np.savetxt(name, np.c_[6:0:-1, Y[::-1], X[::-1]], header="Array\nsensor y (λ) x (λ)"),
    "other_delimiter.txt": lambda name: np.savetxt(name, PLANE[:, ::-1], header="y, x", comments=""),
    "remark.txt": lambda name: np.savetxt(name, PLANE, header="sensor positions"),
    "3xM.npy": lambda name: np.save(name, [X, Y, 0 * X]),
    "vectors.mat": lambda name: savemat(name, {"y": Y, "x": X, "fs": 1e6}),
    "beside.mat": lambda name: savemat(name, {"mic_pos": PLANE.T, "gains": np.ones((2, 6))}),
}


@pytest.mark.parametrize("name", POSITIONS)
def test_positions_as_other_tools_write_them(name):
    POSITIONS[name](name)
    warnings = directions("plane.npy", positions=name, wavelength=1)
    assert ("column 3 is text" in warnings) == (name == "labelled.csv")


def test_a_unit_needs_the_wavelength():
    savemat("mm.mat", {"x_mm": 100 * X, "y_mm": 100 * Y})
    with pytest.raises(sedan_cli.InputError, match="--wavelength"):
        sedan_cli.estimate_file("plane.npy", positions="mm.mat")
    assert not directions("plane.npy", positions="mm.mat", wavelength=100)


def test_positions_typed_as_a_list_of_pairs():
    assert not directions("plane.npy", positions=str(PLANE.tolist()))


def test_a_first_column_that_may_number_the_sensors():
    np.savetxt("numbered.txt", np.c_[1:9, np.arange(8) / 4])
    with pytest.raises(sedan_cli.InputError, match="only number the sensors"):
        sedan_cli.estimate_file("line.npy", positions="numbered.txt")
    np.savetxt("numbered.txt", np.c_[1:9, np.arange(8) / 4], header="sensor x")
    assert not directions("line.npy", positions="numbered.txt")


@pytest.mark.parametrize("positions", [PLANE[[0, 1, 3]].T, [[0, 0.5, 0], [0, 0, 0.5], [2, 2, 2]], PLANE[[0, 1, 3]]])
def test_three_sensors_either_way_round(positions):
    result = sedan_cli.estimate(np.load("plane.npy")[[0, 1, 3]], "paths", positions=positions)
    assert result.angles_deg == pytest.approx(ANGLES, abs=1)


@pytest.mark.parametrize(
    "write, cause",
    [(_csv(x=X, y=Y, z=X * Y), "the positions differ in z"), (_csv(radius=X, azimuth=Y), "it holds angles")],
)
def test_bad_positions_name_their_file(refusal, write, cause):
    write("bad.csv")
    assert f"error: --positions: bad.csv: {cause}" in refusal("plane.npy", "--positions", "bad.csv")


def test_the_output_says_where_0_is(sedan):
    assert "; 0° is the y axis (broadside of a line along x)" in sedan("estimate", "line.npy", "--directions").stdout


def test_columns_out_of_the_order_of_their_names(count):
    x = matrix(4, 200, 1).real
    pd.DataFrame(x.T, columns=["ch1", "ch10", "ch2", "ch3"]).assign(site="north").to_csv("x.csv", index=False)
    record = count("x.csv")
    assert (record["sensors"], "column 5 is text, not data" in record["read_as"]) == (4, True)
    assert "--channels 1,3,4,2" in record["warnings"][0]


def test_flags_on_one_snapshot(count, refusal):
    np.save("one.npy", matrix(32, 2, 3, 30.0, angles_deg=(-20, 0, 35))[:, 0])
    flags = ["one.npy", "--method", "paths", "--line-array"]
    record = count(*flags, "--channels", "1-16")
    assert (record["sensors"], record["snapshots"], record["count"]) == (16, 1, 3)
    assert "a single snapshot has none" in refusal(*flags, "--remove-mean")
    assert "removes the source at 0°" in count(*flags[:-1], "--remove-mean")["warnings"][-1]


@pytest.mark.parametrize("flag", ["--directions", "--line-array", "--weak-sources", "--exact"])
def test_a_flag_for_snapshots_leaves_sound_to_wideband(count, flag):
    rng = np.random.default_rng(0)
    sound = rng.normal(size=16_000)
    x = np.array([np.roll(sound, 2 * channel) for channel in range(4)]) + 0.3 * rng.normal(size=(4, 16_000))
    soundfile.write("x.wav", 0.1 * x.T, 16_000)
    record = count("x.wav", flag)
    assert (record["method"], record["count"]) == ("wideband", 1)
    assert f"no use for {flag}; with --frequency" in record["warnings"][0]
    assert count("x.wav", flag, "--frequency", 1000)["method"] == "auto"
