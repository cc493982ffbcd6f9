"""Variables, arithmetic, and the other ways in which a config makes its scenes."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sedan_cli
from sedan_cli import InputError
from sedan_cli.config import arithmetic
from sedan_cli.config.loading import load_experiment
from sedan_cli.config.warnings import config_warnings
from sedan_cli.scenes.drawing import Trials, draw_matrix
from tests.helpers import ROOT, read_rows, write_config

KNOWN = {"a": Fraction(3), "gap": Fraction(-1, 4)}
LEVELS = {"+": (0, operator.add), "-": (0, operator.sub), "*": (1, operator.mul), "/": (1, operator.truediv)}


def joined(left, symbol, right, space):
    """Each part is its text, how tightly it binds, and its value. Brackets are written only where they are needed."""
    level, apply = LEVELS[symbol]
    first, second = (
        f"({part[0]})" if part[1] < least else part[0] for part, least in ((left, level), (right, level + 1))
    )
    undefined = None in (left[2], right[2]) or (symbol == "/" and right[2] == 0)
    return f"{first}{space}{symbol}{space}{second}", level, None if undefined else apply(left[2], right[2])


LEAVES = st.sampled_from(["a", "gap", "0", "2", "0.1", ".5", "010", "1e2"]).map(
    lambda text: (text, 2, KNOWN.get(text) or Fraction(text))
)
NEGATED = LEAVES.map(lambda part: (f"-{part[0]}", 2, -part[2]))
FORMULAS = st.recursive(
    LEAVES | NEGATED,
    lambda parts: st.builds(joined, parts, st.sampled_from(list(LEVELS)), parts, st.sampled_from(["", " "])),
    max_leaves=12,
)


@given(FORMULAS)
def test_arithmetic_is_exact(formula):
    text, _, value = formula
    if value is None:
        with pytest.raises(InputError, match="divides by zero"):
            arithmetic.parse(text, str).value(KNOWN)
    else:
        assert arithmetic.parse(text, str).value(KNOWN) == value


@given(st.text("a012.e+-*/() _[]'^%²٣", max_size=14))
def test_any_text_is_a_number_or_an_input_error(text):
    try:
        value = arithmetic.parse(text, lambda name: "a").value(KNOWN)
    except InputError:
        return
    assert isinstance(value, Fraction)
    assert not set(text) & set("[]'^%")


def scenes(**changes):
    return [scenario.scene for scenario in load_experiment(write_config(**changes)).scenarios]


def test_a_formula_gives_the_scene_that_its_number_gives():
    swept = scenes(
        sweep="{gap: [0.1, 3], weak: {values: -5:5:0, label: Weak}}",
        sensors="[6, 9]",
        snapshots="M / 3 * 7",
        sources=None,
        snr_db=None,
        angles_deg="[-gap / 2, gap * 3, 40]",
        source_snr_db="[10, 10, weak]",
        noise="{model: bcn, gamma: gap / 10}",
    )
    plain = {"angles_deg": "[-0.05, 0.3, 40]", "source_snr_db": "[10, 10, -5]", "noise": "{model: bcn, gamma: 0.01}"}
    assert len(swept) == 8
    assert swept[1].identity == scenes(sensors=9, snapshots=21, sources=None, snr_db=None, **plain)[0].identity
    assert scenes(sweep="{d: 2}", sensors=None, positions="[0, d, 3 * d]")[0].positions[2] == (6, 0)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"sensors": "N / 2", "snapshots": "2 * M"}, r"line \d: \w+: the formulas form a cycle"),
        ({"snapshots": "2 * snapshots"}, "line 2: snapshots: the formulas form a cycle"),
        ({"snapshots": "2 * sensros"}, "line 2: snapshots: unknown name 'sensros'; did you mean 'sensors'"),
        ({"snapshots": "100 * sensors / 3"}, r"line 2: snapshots: must be a whole number.*with sensors = 8"),
        ({"snapshots": "9 / (r - 2)"}, "line 2: snapshots: .* divides by zero"),
        ({"snapshots": "sensors ** 2"}, "line 2: snapshots: .* is not a number or arithmetic"),
        ({"snapshots": "__import__('os')"}, "line 2: snapshots: .* is not a number or arithmetic"),
        ({"snapshots": "array_rows * 9"}, "line 2: snapshots: its formula uses array_rows"),
        ({"snapshots": "sensors * 1e9"}, "line 2: snapshots: .* past the limit"),
        ({"snr_db": "0-20"}, "line 4: snr_db: '0-20' is ambiguous"),
        ({"sweep": "{pcd: 1}"}, "line 7: pcd: .* has that name"),
        ({"sweep": "{a b: 1}"}, "line 7: a b: a variable's name"),
        ({"sweep": "{a: 1, a: 2}"}, "line 7: a: duplicate"),
        ({"sweep": "[1, 2]"}, "line 7: sweep: expected 'key: value'"),
        ({"sweep": "{a: {label: A}}"}, "line 7: a: .* needs 'values'"),
        ({"sweep": "{a: 1:1000, b: 1:1000}"}, "line 7: a: the grid has"),
        ({"sweep": "{g: 0:2}", "angles_deg": "[-g, g]"}, r"line 8: angles_deg: two sources at one angle.*\(g = 0\)"),
        ({"angles_deg": "{random: [0, 4], apart: 5}"}, "line 7: angles_deg: 2 sources do not fit"),
        ({"noise": "{powers: [1, 2]}"}, "line 7: noise: powers is given for 2 sensors, not 8"),
        ({"noise": "powers"}, "line 7: noise: powers needs its values"),
        ({"noise": "{covariance: [[1, 2], [2, 1]]}"}, "line 7: noise: .* positive semidefinite"),
        (
            {"source_snr_db": "[10, 0:5:10]", "snr_db": None},
            r"line 6: .*4 values for 2 sources.*sweep: \{level: 0:5:10",
        ),
    ],
)
def test_mistakes_are_named_with_their_line(changes, message):
    with pytest.raises(InputError, match=f"^small.yaml: {message}"):
        scenes(**changes)


def test_total_and_array_snr_are_one_line():
    config = write_config(sweep="{total: [20]}", sensors=100, snr_db="total - 10 * log10(sensors)", sources="sqrt(9)")
    (scenario,) = load_experiment(config).scenarios
    assert (scenario.scene.snr_db, scenario.scene.sources) == (0, 3)
    with pytest.raises(InputError, match=r"line 4.*log10\(0\) has no real value"):
        load_experiment(write_config(snr_db="log10(sensors - 8)"))


def test_a_list_sweeps_an_option():
    listed = "[{method: rmt, false_alarm: [0.001, 0.005]}, {method: mdl, smoothing: 1:2, label: Mine}]"
    assert [estimator.label for estimator in load_experiment(write_config(estimators=listed)).estimators] == [
        "rmt (false_alarm=0.001)",
        "rmt (false_alarm=0.005)",
        "Mine (smoothing=1)",
        "Mine (smoothing=2)",
    ]


@pytest.mark.slow
def test_the_two_traps(sedan):
    result = sedan("run", write_config(source_snr_db="[10, 10, -15:5:5]", sources=None, snr_db=None, trials=2))
    assert {row["sources"] for row in read_rows("results/small.csv")} == {"7"}
    assert "'sweep: {level: -15:5:5}' and 'source_snr_db: [10, 10, level]'" in result.stderr
    result = sedan("run", write_config(trials=2))
    assert "angles_deg, by default: -70, 80" in result.stdout
    assert "8 sensors see -70° and 80° as 4.3° apart" in result.stderr
    for quiet in (write_config(angles_deg="[-70, 80]"), ROOT / "configs/case1.yaml", write_config("ring", array="uca")):
        assert not list(config_warnings(load_experiment(quiet)))


def test_random_angles_are_the_truth_of_each_trial():
    (scene,) = scenes(sources=3, snr_db=200, angles_deg="{random: [-60, 60], apart: 20}", balance="disparate")
    angles, snr_db = Trials(scene, 0, range(3000)).truth()
    ordered = np.sort(angles)
    assert np.diff(ordered).min() >= 20
    np.testing.assert_allclose(ordered.mean(axis=0), [-40, 0, 40], atol=1)
    np.testing.assert_allclose(angles.mean(axis=0), 0, atol=2.5)
    np.testing.assert_array_equal(angles.argsort(), snr_db.argsort())
    for trial in (0, 17):
        steering = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians(angles[trial]))))
        x = draw_matrix(scene, 0, trial)
        assert np.abs(x - steering @ np.linalg.lstsq(steering, x)[0]).max() < 10


def noise(model, sensors=2):
    return sedan_cli.simulate({"M": sensors, "N": 200_000, "r": 0, "noise": model}, trials=1)[0]


def test_given_noise():
    z = noise({"powers": [1, 3]})
    np.testing.assert_allclose(z @ z.conj().T / 200_000, np.diag([0.5, 1.5]), atol=0.02)
    z = noise({"covariance": [[3, "1+1i"], [1 - 1j, 1]]})
    np.testing.assert_allclose(z @ z.conj().T / 200_000, [[1.5, 0.5 + 0.5j], [0.5 - 0.5j, 0.5]], atol=0.02)


@pytest.mark.parametrize("alpha", [0.2, 0.8, 1.5, 2])
def test_stable_noise_has_its_characteristic_function(alpha):
    z = noise({"model": "stable", "alpha": alpha})
    for omega in (0.5, 1j, 2 + 2j):
        assert np.cos((omega * z).real).mean() == pytest.approx(np.exp(-(abs(omega / 2) ** alpha)), abs=0.005)


def test_mutual_coupling():
    (scene,) = scenes(sensors=3, sources=1, snr_db=0, angles_deg=0, coupling=0.3, coupling_phase_deg=90)
    near, far = 0.3j, 0.15j * np.exp(-1j * np.pi / 8)
    np.testing.assert_allclose(scene.mixing()[:, 0], [1 + near + far, 1 + 2 * near, 1 + near + far])
