"""What the repairs and doubts of ``sedan estimate`` cost on captures that have no fault. Prints Markdown.

Each capture is counted as it is, and again with --as-recorded. Any arguments are files of real cases, as for a score.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sedan_cli
from sedan_cli.base.arrays import Array
from sedan_cli.estimators.result import CLOSE_CLARITY, Estimate
from sedan_cli.report.markup import Table, as_markdown

KINDS = ("white", "filtered", "bands", "tones", "bursts", "impulses", "bpsk", "periodic", "echo", "real")
OUTCOMES = ("captures", "right", "right, and now wrong", "sure", "sure, and now uncertain")


def complex_noise(rng: np.random.Generator, *shape: int) -> Array:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def waveform(rng: np.random.Generator, kind: str, length: int) -> Array:
    """Draw one source's samples, of unit power while it sends."""
    noise, time = complex_noise(rng, length), np.arange(length)
    turning = np.exp(2j * np.pi * (rng.uniform(-0.4, 0.4) * time + rng.random()))
    if kind in ("filtered", "bands"):
        width = rng.uniform(0.02, 0.25)
        low = np.fft.ifft(np.fft.fft(noise) * (np.abs(np.fft.fftfreq(length)) <= width / 2)) / np.sqrt(width)
        return low * turning if kind == "bands" else low
    if kind == "bursts":
        return noise * (np.abs(time - rng.uniform(0.1, 0.9) * length) < rng.uniform(0.03, 0.2) * length)
    if kind == "bpsk":
        return np.sign(noise.real)[time // rng.integers(1, 9)] * turning
    if kind == "periodic":
        return noise[time % rng.integers(8, length // 3)]
    return turning if kind == "tones" else noise


def capture(rng: np.random.Generator, kind: str, sensors: int, length: int, sources: int, snr_db: float) -> Array:
    """Draw plane waves in noise, on a uniform line or on sensors at random places."""
    places = np.arange(sensors) if rng.random() < 0.6 else rng.uniform(0, sensors, sensors)
    sines = rng.permutation(np.linspace(-0.8, 0.8, 7))[: sources + 1] + rng.uniform(-0.05, 0.05, sources + 1)
    steering = np.exp(1j * np.pi * np.outer(places, sines))
    sent = np.array([waveform(rng, kind, length) for _ in range(sources + 1)])
    sent[-1] = 0
    if kind == "echo" and sources > 1:  # it comes late enough to be a source of its own
        sent[1] = 0.7 * np.roll(sent[0], rng.integers(1, length // 4))
    if kind == "still" and sources:
        sent[0] = 1
    noise = complex_noise(rng, sensors, length)
    if kind == "impulses":
        noise /= np.sqrt(rng.chisquare(3, (sensors, length)) / 3)
    if kind == "real":
        return 10 ** (snr_db / 20) * rng.normal(size=steering.shape) @ sent.real + noise.real
    return 10 ** (snr_db / 20) * steering @ sent + noise


def clean_captures(number: int, seed: int = 41, kinds: tuple[str, ...] = KINDS) -> Iterator[tuple[str, Array, int]]:
    rng = np.random.default_rng(seed)
    for index in range(number):
        kind, sensors = kinds[index % len(kinds)], int(rng.choice([2, 3, 4, 6, 8, 12, 16, 32, 64]))
        length, sources = int(30 * 400 ** rng.random()), int(rng.integers(0, min(sensors, 5)))
        yield kind, capture(rng, kind, sensors, length, sources, rng.uniform(-5, 30)), sources


def real_captures(files: Iterable[Path]) -> Iterator[tuple[str, Array, int]]:
    for file in files:
        with np.load(file) as cases:
            if "X" in cases and cases["X"].shape[2] > 1:
                yield from ((file.stem, x, int(true)) for x, true in zip(cases["X"], cases["sources"], strict=True))


def is_sure(estimate: Estimate) -> bool:
    return estimate.clarity is None or estimate.clarity >= CLOSE_CLARITY


def tally(captures: Iterable[tuple[str, Array, int]]) -> Counter[str]:
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for _, x, sources in captures:
            np.save(file := Path(folder, "x.npy"), x)
            before, after = (sedan_cli.estimate_file(file, as_recorded=flag) for flag in (True, False))
            is_right, was_sure = before.count == sources, is_sure(before)
            holds = True, is_right, is_right and after.count != sources, was_sure, was_sure and not is_sure(after)
            outcomes.update(dict(zip(OUTCOMES, map(int, holds), strict=True)))
    return outcomes


def main(files: list[Path]) -> None:
    tallies = {
        "simulated": tally(clean_captures(2000)),
        "simulated, one source at exactly 0 Hz": tally(clean_captures(200, kinds=("still",))),
        "real": tally(real_captures(files)),
    }
    rows = [[name, *(f"{counts[outcome]:,}" for outcome in OUTCOMES)] for name, counts in tallies.items()]
    print(
        as_markdown(Table("Counts with --as-recorded, and what becomes of them without it", [["", *OUTCOMES]], rows, 1))
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(list(map(Path, sys.argv[1:])))
