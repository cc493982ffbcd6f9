"""Speed and memory, as ratios within one run. Exits 1 if a target is missed."""

import contextlib
import io
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

from benchmarks.speed.by_hand import aic_and_mdl, draw_and_save
from benchmarks.speed.timing import Figure, run_sedan, time_inside, time_ratio
from sedan_cli import estimate
from sedan_cli.base.arrays import Array
from sedan_cli.commands import main as sedan
from sedan_cli.config.loading import load_experiment
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.experiment.batch import Batch, run_batch
from sedan_cli.experiment.pool import usable_cpus
from sedan_cli.experiment.store import Store
from sedan_cli.recordings.timing import warn_of_lags
from sedan_cli.scenes.scene import Scene
from tests import literal
from training.meetings import draw_meeting
from training.rooms import draw_room
from training.voices import RATE

CASE1 = Path(__file__).parents[2] / "configs" / "case1.yaml"


def floor(x: Array) -> None:
    """What no eigenvector method can avoid."""
    np.linalg.eigh(x.conj().T @ x)


def quietly(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        sedan(list(map(str, arguments)), standalone_mode=False)


def estimators(folder: Path) -> Iterator[Figure]:
    for snapshots in (40, 80, 400):
        x = Scene(64, snapshots, 8, 0.0).matrix(0, 0)
        ratio, detail = time_ratio(partial(literal.sedan, x), partial(estimate, x, "sedan"))
        yield Figure(f"literal Algorithm 1 / sedan, 64 × {snapshots}", ratio, at_least=15, detail=detail)
    x = Scene(64, 40, 8, 0.0).matrix(0, 0)
    ratio, detail = time_ratio(partial(estimate, x, "sedan"), partial(floor, x))
    yield Figure("sedan / Gram product and eigh, 64 × 40", ratio, at_most=1.6, detail=detail)
    ratio, detail = time_ratio(partial(estimate, x, "auto"), partial(estimate, x, "sedan"))
    yield Figure("auto / sedan, 64 × 40", ratio, at_most=5, detail=detail)

    case1 = load_experiment(CASE1)
    scenes = [item.scene for item in case1.scenarios if item.scene.snr_db == 0 and item.scene.balance == "balanced"]
    batches = [Batch(scene, 0, 0, 1000, tuple(case1.contenders)) for scene in scenes]
    matrices = [x for scene in scenes for x in scene.matrices(0, range(1000))]
    ratio, detail = time_ratio(lambda: list(map(run_batch, batches)), lambda: list(map(floor, matrices)), rounds=7)
    yield Figure("Case 1 trial / Gram product and eigh", ratio, at_most=1.8, detail=f"{detail} for {len(matrices)}")


def write_config(folder: Path, sensors: int, snapshots: int, estimators: str) -> Path:
    path = folder / f"{sensors}x{snapshots}.yaml"
    sources = min(sensors // 2, snapshots // 2, 3)
    path.write_text(f"{{M: {sensors}, N: {snapshots}, r: {sources}, snr: 0, estimators: [{estimators}]}}")
    return path


def small_arrays(folder: Path) -> Iterator[Figure]:
    """All that a worker and the store do for a trial, against the script that the user would otherwise write."""
    for sensors, snapshots, target in ((4, 20, 4), (8, 100, 1), (16, 64, 1), (64, 40, 1)):
        experiment = load_experiment(write_config(folder, sensors, snapshots, "aic, mdl"))
        scene, stack = experiment.scenarios[0].scene, (1 << 16) // (sensors * snapshots)
        batch = Batch(scene, 0, 0, 20 * stack, tuple(experiment.contenders))
        with contextlib.closing(Store(folder)) as store:
            script = partial(aic_and_mdl, scene.mixing(), snapshots, batch.stop, stack)
            ratio, detail = time_ratio(partial(run_and_store, batch, store), script)
        name = f"AIC and MDL / a NumPy script, {sensors} × {snapshots}"
        yield Figure(name, ratio, at_most=target, detail=f"{detail} for {batch.stop}")


def run_and_store(batch: Batch, store: Store) -> None:
    result = run_batch(batch)
    assert result.stop == batch.stop
    for counts in result.counts:
        store.add(b"", 0, counts, batch.scene.sources, None)


def worker_memory(folder: Path) -> Iterator[Figure]:
    for sensors, snapshots, trials in (
        (2, 2, 300_000),
        (4, 20, 100_000),
        (1024, 8, 4),
        (16, 100_000, 4),
        (512, 1024, 2),
    ):
        names = [name for name, method in BUILT_IN.items() if method.min_size <= sensors]
        config = write_config(folder, sensors, snapshots, ", ".join(names))
        peak = run_sedan("run", config, "--out", folder, "--trials", trials, "--workers", 1)[1]
        yield Figure(f"a worker's peak MB, every estimator, {sensors} × {snapshots}", peak, at_most=400)


def exports(folder: Path) -> Iterator[Figure]:
    config = write_config(folder, 8, 100, "mdl")
    mixing = load_experiment(config).scenarios[0].scene.mixing()
    for suffix in ("npz", "h5", "mat"):
        export = partial(quietly, "simulate", config, "--trial", "0:9999", "--out", folder / f"x.{suffix}")
        ratio, detail = time_ratio(
            export, partial(draw_and_save, mixing, 100, 10_000, folder / "y.npz"), 5, time.perf_counter
        )
        yield Figure(f"10,000 matrices to .{suffix} / NumPy's draw and savez", ratio, at_most=2, detail=detail)
    few, many = (
        run_sedan("simulate", config, "--trial", f"1:{n}", "--out", folder / "x.h5")[1] for n in (10**4, 10**5)
    )
    yield Figure("ten times the matrices to .h5, memory", many / few, at_most=1.1, detail=f"{many:.0f} MB")


def long_captures(folder: Path) -> Iterator[Figure]:
    short, long = folder / "short.npy", folder / "long.npy"
    for path, snapshots in ((short, 100_000), (long, 1_000_000)):
        np.save(path, Scene(16, snapshots, 3, 0.0).matrix(0, 0))

    def load_and_multiply() -> object:
        x = np.load(long)
        return x @ x.conj().T

    for method in ("sedan", "auto"):
        count = partial(quietly, "estimate", "--method", method)
        ratio, detail = time_ratio(partial(count, long), load_and_multiply, rounds=5)
        yield Figure(f"estimate by {method} / load and covariance, 16 × 1,000,000", ratio, at_most=3, detail=detail)
        ratio, detail = time_ratio(partial(count, long), partial(count, short), rounds=5)
        yield Figure(f"estimate by {method}, ten times the snapshots", ratio, at_most=12, detail=detail)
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


def lag_check(folder: Path) -> Iterator[Figure]:
    for sensors, snapshots in ((4, 4000), (8, 1000), (16, 20_000), (16, 1_000_000)):
        x = Scene(sensors, snapshots, 2, 0.0).matrix(0, 0)
        np.save(folder / "x.npy", x)
        check = partial(warn_of_lags, x, np.arange(sensors), print)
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


def runs(folder: Path) -> Iterator[Figure]:
    run = partial(run_sedan, "run", CASE1, "--fresh", "--out", folder)
    few, few_peak = run("--trials", 100, "--workers", 1)
    many, many_peak = run("--trials", 1000, "--workers", 1)
    yield Figure("ten times the trials, time", many / few, at_most=11, detail=f"{many:.1f} s against {few:.1f} s")
    yield Figure("ten times the trials, memory", many_peak / few_peak, at_most=1.1)
    yield Figure("a worker's peak memory, MB", many_peak, at_most=400)
    if usable_cpus() >= 2:
        two = run("--trials", 1000, "--workers", 2)[0]
        yield Figure("two workers / one", many / two, at_least=1.8, detail=f"{two:.1f} s against {many:.1f} s")

    # All the parent's time inside the store counts, though the workers go on meanwhile.
    with time_inside(Store) as spent:
        began = time.perf_counter()
        quietly("run", CASE1, "--fresh", "--out", folder, "--trials", 400)
        elapsed = time.perf_counter() - began
    detail = f"{sum(spent):.2f} s of {elapsed:.1f} s"
    yield Figure("checkpointing, % of a run", 100 * sum(spent) / elapsed, at_most=3, detail=detail)


def main(names: list[str]) -> int:
    missed = False
    for group in (estimators, small_arrays, worker_memory, exports, long_captures, lag_check, wideband, runs):
        if not names or group.__name__ in names:
            with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
                for figure in group(Path(folder)):
                    target = f"≥ {figure.at_least}" if figure.at_least else f"≤ {figure.at_most}"
                    verdict = "ok" if figure.met else "MISSED"
                    print(f"{figure.name:58}{figure.value:8.2f}  {target:7}{verdict:8}{figure.detail}", flush=True)
                    missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
