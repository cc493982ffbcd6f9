import ctypes
import hashlib
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from sedan_cli.base.positions import Layout
from sedan_cli.scenes import geometry, sources
from sedan_cli.scenes import streams as streams_module
from sedan_cli.scenes.drawing import draw_matrices, draw_matrix
from sedan_cli.scenes.noise import NOISE_MODELS, Noise
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.streams import Streams

SENSORS, SNAPSHOTS = 6, 200_000


def draw(model, **parameters):
    return Noise.of(model, **parameters).draw(Streams(["0"]), Layout.line(SENSORS), SNAPSHOTS)[0]


def covariance(x):
    return x @ x.conj().T / x.shape[1]


@pytest.mark.parametrize("model", [name for name in NOISE_MODELS if name not in ("stable", "powers", "covariance")])
def test_power_is_one_on_average_but_not_in_each_draw(model):
    # At ν = 3 the power has no variance, so its average settles too slowly to test.
    power = np.abs(draw(model, **({"nu": 6} if model == "student" else {}))) ** 2
    assert power.mean() == pytest.approx(1, abs=0.02)
    assert (
        np.std([np.mean(np.abs(x) ** 2) for x in draw_matrices(Scene(4, 4, 0, noise=Noise.of(model)), 0, range(50))])
        > 0.1
    )


def test_covariances():
    lag = np.abs(np.subtract.outer(range(SENSORS), range(SENSORS)))
    band = (lag == 0) + 0.5 * (lag == 1)
    shapes = {"bcn": band @ band, "dcn": np.diag(np.linspace(0.5, 1.5, SENSORS) ** 2), "ar1": 0.5**lag}
    for model in ("iid", "l2", "gmn", "burst", "bcn", "dcn", "ar1"):
        shape, z = shapes.get(model, np.eye(SENSORS)), draw(model)
        np.testing.assert_allclose(covariance(z), shape / shape.diagonal().mean(), atol=0.03, err_msg=model)
        assert np.abs(z @ z.T).max() < 0.03 * SNAPSHOTS, "not circular"


def test_l2_has_a_gamma_radius():
    radius = np.linalg.norm(draw("l2"), axis=0) * np.sqrt(2 * (2 * SENSORS + 1))
    assert stats.kstest(radius, stats.gamma(2 * SENSORS).cdf).statistic < 0.005


def test_student_has_an_f_distributed_energy():
    energy = np.mean(np.abs(draw("student")) ** 2, axis=0)
    assert stats.kstest(3 * energy, stats.f(2 * SENSORS, 3).cdf).statistic < 0.005


@pytest.mark.parametrize("model, shared", [("gmn", False), ("burst", True)])
def test_class_a_tails_strike_entries_or_snapshots(model, shared):
    power = np.abs(draw(model)) ** 2
    moment = 1 + 1 / (0.3 * 1.005**2)
    assert np.mean(power**2) == pytest.approx(2 * moment, rel=0.04)
    assert np.mean(power[0] * power[1]) == pytest.approx(moment if shared else 1, rel=0.06)


@pytest.fixture(params=["as it is", "with other normals", "that numba cannot call", "with another state"])
def later_numpy(request, monkeypatch):
    """Breaks one of the fast sampler's assumptions, and checks which sampler is then chosen."""
    normals = streams_module._normals
    changes = {
        "with other normals": ("_normals", lambda *arguments: np.clip(normals(*arguments), -2.7, 2.7)),
        "that numba cannot call": ("_normals", None),
        "with another state": ("ctypes", SimpleNamespace(c_uint64=ctypes.c_uint32)),
    }
    if request.param in changes:
        monkeypatch.setattr(streams_module, *changes[request.param])
    monkeypatch.setattr(streams_module, "_sampler", cache(streams_module._sampler.__wrapped__))
    assert isinstance(streams_module._sampler(), streams_module._FastSampler) == (request.param == "as it is")


@pytest.mark.usefixtures("later_numpy")
def test_each_stream_is_numpys_generator_on_the_hash_of_its_name():
    streams = Streams(["a", "b"])
    drawn = [streams.each(lambda rng: rng.integers(0, 9, 3)), streams.white(30, 100)]
    drawn.append(streams.each(lambda rng: rng.integers(0, 9, 3)))
    for trial, name in enumerate([b"a", b"b"]):
        bits = np.random.SFC64()
        bits.state = bits.state | {"state": {"state": np.frombuffer(hashlib.sha256(name).digest(), "<u8")}}
        rng = np.random.Generator(bits)
        np.testing.assert_array_equal(drawn[0][trial], rng.integers(0, 9, 3))
        expected = rng.standard_normal((30, 200)).view(complex) * np.sqrt(0.5)
        np.testing.assert_allclose(drawn[1][trial], expected, rtol=1e-14)
        np.testing.assert_array_equal(drawn[2][trial], rng.integers(0, 9, 3))


def test_the_papers_sources():
    mixing = Scene(8, 20, 3, 3.0, balance="disparate").mixing()
    powers = np.abs(mixing[0]) ** 2
    np.testing.assert_allclose(np.diff(10 * np.log10(powers)), [3, 3])
    assert powers.mean() == pytest.approx(10**0.3)
    phases = np.pi * np.outer(range(8), np.sin(np.radians([-70, 5, 80])))
    np.testing.assert_allclose(mixing / mixing[0], np.exp(1j * phases), atol=1e-12)
    assert sources.spread_angles(1) == [-70]


def test_disparate_powers_rise_with_angle_in_any_order():
    assert list(sources.balanced_powers(np.array([30, -10, 0]), 0, "disparate").argsort()) == [1, 2, 0]


@pytest.mark.parametrize("signal", sources.SIGNALS.known)
@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_a_scenes_covariance(signal, correlation):
    scene = Scene(5, 100_000, 2, None, source_snr_db=(0, 3), signal=signal, correlation=correlation, array="circular")
    mixing = scene.mixing()
    np.testing.assert_allclose(np.abs(mixing[0]) ** 2, [1, 10**0.3])
    expected = mixing @ [[1, correlation], [correlation, 1]] @ mixing.conj().T + np.eye(5)
    np.testing.assert_allclose(covariance(draw_matrix(scene, 0, 0)), expected, atol=0.08)


def test_qpsk_has_four_points():
    symbols = sources.waveforms(Streams(["0"]), 2, 100, "qpsk", 0)
    assert set((symbols * np.sqrt(2)).round(9).ravel()) == {1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j}


@pytest.mark.parametrize("kind, width", [("line", 3.3), ("circular", 0.3 / np.sin(np.pi / 12)), ("rectangular", 0.9)])
def test_layouts(kind, width):
    positions = geometry.layout(kind, 12, 0.3)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + 9 * np.eye(12)
    np.testing.assert_allclose(distances.min(axis=1), 0.3)
    assert np.ptp(positions[:, 0]) == pytest.approx(width)


def test_given_positions():
    line = Scene(3, 9, 1, 0.0, positions=((0, 0), (0.5, 0), (1, 0)))
    np.testing.assert_allclose(line.mixing(), Scene(3, 9, 1, 0.0).mixing())
    assert line.layout.is_uniform_line


def test_gain_and_phase_errors_have_the_given_spread():
    scene = Scene(2000, 2, 1, 200.0, angles_deg=(0,), gain_error_db=2, phase_error_deg=10)
    response = draw_matrix(scene, 0, 0)[:, 0]
    assert np.std(20 * np.log10(np.abs(response))) == pytest.approx(2, rel=0.06)
    assert np.std(np.angle(response / response.mean(), deg=True)) == pytest.approx(10, rel=0.06)


def test_a_trial_depends_on_seed_scene_and_index_alone():
    scene = Scene(4, 6, 1, 0.0, Noise.of("gmn"), signal="qpsk")
    x = draw_matrix(scene, 1, 5)
    np.testing.assert_array_equal(list(draw_matrices(scene, 1, range(9)))[5], x)
    np.testing.assert_array_equal(
        draw_matrix(Scene(4, 6, 1, 0, Noise.of("gmn", background=0.005), signal="qpsk"), 1, 5), x
    )
    assert not np.isin(x, [draw_matrix(scene, 2, 5), draw_matrix(scene, 1, 6)]).any()


def test_diffuse_noise():
    scene = Scene(5, SNAPSHOTS, 0, noise=Noise.of("diffuse", floor_db=10), spacing=0.2)
    phase = 2 * np.pi * 0.2 * np.abs(np.subtract.outer(range(5), range(5))) + 1e-9
    expected = (np.sin(phase) / phase + 0.1 * np.eye(5)) / 1.1
    np.testing.assert_allclose(covariance(draw_matrix(scene, 0, 0)), expected, atol=0.01)


def test_bandwidth_is_nine_parts_phased_to_the_centre():
    x = draw_matrix(Scene(6, SNAPSHOTS, 1, 60.0, angles_deg=(40,), bandwidth=0.5), 0, 0)
    parts = np.exp(1j * np.pi * np.sin(np.radians(40)) * np.outer(np.arange(6) - 2.5, 1 + 0.5 * np.arange(-4, 5) / 9))
    np.testing.assert_allclose(covariance(x) / 1e6, covariance(parts), atol=0.01)


def test_a_packet_is_one_run_at_the_stated_snr():
    starts = set()
    for x in draw_matrices(Scene(3, 1000, 1, 100.0, duty=0.2, signal="qpsk"), 0, range(5)):
        sending = np.flatnonzero(np.abs(x[0]) > 100)
        assert (len(sending), np.ptp(sending)) == (200, 199)
        np.testing.assert_allclose(np.abs(x[0, sending]), 1e5, rtol=1e-3)
        starts.add(sending[0])
    assert len(starts) == 5


def test_echoes_come_late_and_weaker():
    x = draw_matrix(Scene(2, SNAPSHOTS, 1, 60.0, echoes=2, echo_db=20), 0, 0)[0] / 1e3
    np.testing.assert_allclose(
        [abs(np.vdot(x, np.roll(x, lag))) / SNAPSHOTS for lag in range(4)], [1.02, 0.11, 0.1, 0], atol=0.01
    )


def test_receiver_effects():
    noisy = np.mean(np.abs(draw_matrices(Scene(4, 20_000, 0, noisy_channel_db=10), 0, range(20))) ** 2, axis=2)
    np.testing.assert_allclose(np.sort(noisy), [[1, 1, 1, 11]] * 20, rtol=0.04)
    assert set(noisy.argmax(axis=1)) == {0, 1, 2, 3}
    x = draw_matrix(Scene(300, 5000, 0, iq_image_db=20), 0, 0)
    assert np.mean(np.abs(np.mean(x * x, axis=1) / 2) ** 2) == pytest.approx(0.01, rel=0.2)
    x = draw_matrix(Scene(1000, 1000, 0, channel_gain_db=3), 0, 0)
    assert np.std(10 * np.log10(np.mean(np.abs(x) ** 2, axis=1))) == pytest.approx(3, rel=0.07)
