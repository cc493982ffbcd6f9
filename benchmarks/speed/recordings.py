"""The speed and memory of ``sedan estimate``."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.speed.timing import Figure, process_seconds, quietly, run_python, run_sedan, time_ratio
from sedan_cli.recordings.lags import find_lags
from sedan_cli.scenes.drawing import draw_matrix
from sedan_cli.scenes.scene import Scene
from training.meetings import draw_meeting
from training.rooms import draw_room
from training.voices import RATE


def start_up(folder: Path) -> Iterator[Figure]:
    """Whole processes, as a script that counts one capture after another starts them."""
    path = folder / "x.npy"
    np.save(path, draw_matrix(Scene(8, 1000, 2, 0.0, angles_deg=(-20, 30)), 0, 0))
    script = f"import numpy as np; x = np.load({str(path)!r}); print(np.linalg.eigvalsh(x @ x.conj().T))"
    by_hand = partial(run_python, "-c", script)
    count = partial(run_python, "-m", "sedan_cli", "estimate", path)
    ratio, detail = time_ratio(count, by_hand, clock=process_seconds)
    yield Figure("sedan estimate / a NumPy script, 8 × 1,000", ratio, at_most=4, detail=detail)
    ratio, detail = time_ratio(partial(count, "--json"), by_hand, clock=process_seconds)
    yield Figure("the same with --json, which asks every estimator", ratio, at_most=8, detail=detail)


def long_captures(folder: Path) -> Iterator[Figure]:
    short, long = folder / "short.npy", folder / "long.npy"
    for path, snapshots in ((short, 100_000), (long, 1_000_000)):
        np.save(path, draw_matrix(Scene(16, snapshots, 3, 0.0), 0, 0))

    def load_and_multiply() -> object:
        x = np.load(long)
        return x @ x.conj().T

    for method in ("sedan", "auto"):
        count = partial(quietly, "estimate", "--method", method)
        ratio, detail = time_ratio(partial(count, long), load_and_multiply, rounds=5)
        yield Figure(f"estimate by {method} / load and covariance, 16 × 1,000,000", ratio, at_most=3, detail=detail)
        ratio, detail = time_ratio(partial(count, long), partial(count, short), rounds=5)
        yield Figure(f"estimate by {method}, ten times the snapshots", ratio, at_most=12, detail=detail)
    whitened = partial(quietly, "estimate", "--background")
    ratio, detail = time_ratio(partial(whitened, long, long), partial(whitened, short, short), rounds=3)
    yield Figure("estimate with a background, ten times the snapshots in both", ratio, at_most=12, detail=detail)
    small, large = (run_sedan("estimate", path, "--background", path)[1] for path in (short, long))
    growth = (large - small) / (2 * (long.stat().st_size - short.stat().st_size) / 1e6)
    yield Figure("with a background, growth of the peak memory / growth of the data", growth, at_most=3)
    peak, size = run_sedan("estimate", long)[1], long.stat().st_size / 1e6
    yield Figure("estimate's peak memory / data size", peak / size, at_most=3, detail=f"{peak:.0f} MB for {size:.0f}")
    small, large = (run_sedan("estimate", path, "--window", 2000)[1] for path in (short, long))
    yield Figure("--window memory, ten times the file", large / small, at_most=1.1, detail=f"{large:.0f} MB")
    planar = ["--dtype", "complex128", "--sensors", 16, "--sensors-in", "rows", "--window", 2000]
    for path in (short, long):
        np.load(path).tofile(path.with_suffix(".raw"))
        np.save(path.with_suffix(".cube.npy"), np.load(path).reshape(16, -1, 500).swapaxes(0, 1).copy())
    for suffix, flags in ((".raw", planar), (".cube.npy", ["--sensor-axis", 2, "--window", 2000])):
        small, large = (run_sedan("estimate", path.with_suffix(suffix), *flags)[1] for path in (short, long))
        yield Figure(
            f"--window memory, ten times a {suffix} file", large / small, at_most=1.1, detail=f"{large:.0f} MB"
        )


def repairs(folder: Path) -> Iterator[Figure]:
    path, flags = folder / "x.npy", ("estimate", folder / "x.npy")
    for sources in (0, 3):
        np.save(path, x := draw_matrix(Scene(16, 1_000_000, sources, 0.0), 0, 0))
        ratio, detail = time_ratio(partial(quietly, *flags), partial(quietly, *flags, "--as-recorded"), rounds=7)
        yield Figure(f"estimate / --as-recorded, 16 × 1,000,000, {sources} sources", ratio, at_most=1.1, detail=detail)
    x[::2] = np.roll(x[::2], 30_000, axis=1)
    np.save(path, x + np.arange(16)[:, None])
    peak, size = run_sedan(*flags)[1], path.stat().st_size / 1e6
    yield Figure("with lags and offsets, peak memory / data size", peak / size, at_most=3, detail=f"{peak:.0f} MB")


def lag_check(folder: Path) -> Iterator[Figure]:
    for sensors, snapshots in ((4, 4000), (8, 1000), (16, 20_000), (16, 1_000_000)):
        x = draw_matrix(Scene(sensors, snapshots, 2, 0.0), 0, 0)
        np.save(folder / "x.npy", x)
        check = partial(find_lags, x)
        ratio, detail = time_ratio(check, partial(quietly, "estimate", folder / "x.npy"), rounds=5)
        name = f"the check for lags, % of a count, {sensors} × {snapshots}"
        yield Figure(name, 100 * ratio / (1 - ratio), at_most=10, detail=detail)


def wideband(folder: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    sound = draw_meeting(rng, draw_room(rng, 8, 14, with_tail=True), 3, 60, "overlap", 20).samples.T
    for minutes in (6, 60):
        with soundfile.SoundFile(folder / f"{minutes}.wav", "w", RATE, 8, "PCM_16") as file:
            for _ in range(minutes):
                file.write(sound / np.abs(sound).max())
    soundfile.write(folder / "1.wav", sound / np.abs(sound).max(), RATE)
    run_sedan("estimate", folder / "1.wav")  # compiles
    short, (long, peak) = run_sedan("estimate", folder / "6.wav")[0], run_sedan("estimate", folder / "60.wav")
    yield Figure("wideband: playing time / time, 8 channels at 16 kHz", 360 / short, at_least=20)
    yield Figure("wideband: an hour / six minutes", long / short, at_most=12, detail=f"{long:.0f} s")
    yield Figure("wideband: an hour's peak memory, MB", peak, at_most=500)
