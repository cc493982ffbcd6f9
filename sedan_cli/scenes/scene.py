"""One fully specified scene, and the matrices of its trials."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Annotated

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.limits import MAX_SENSORS
from sedan_cli.base.numbers import DECIBELS, DEGREES, Number
from sedan_cli.base.positions import Layout
from sedan_cli.scenes import effects, geometry, sources
from sedan_cli.scenes.keys import Key, NoiseChoice, PerSource, Positions
from sedan_cli.scenes.noise import Noise
from sedan_cli.scenes.sources import BALANCES, SIGNALS, RandomAngles
from sedan_cli.scenes.streams import Streams

# Raise it with any change to the matrix that a seed, scene and trial give, so that stored counts are not reused.
DRAW_VERSION = 1
WHITE = Noise.of("iid")
MAX_ENTRIES = 50_000_000
_SNR = Number(-300, 300, unit=DECIBELS)
_LEVEL = Number(0, 300, unit=DECIBELS)
_ANGLE = Number(-360, 360, unit=DEGREES)

Angles = tuple[float, ...] | RandomAngles
Points = tuple[tuple[float, float], ...]


class SceneError(InputError):
    """A scene that cannot exist, with the key to blame."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Scene:
    """Each field is a config key and a CSV column. A new one goes last, with a default that changes no matrix."""

    sensors: Annotated[int, Key(Number(2, MAX_SENSORS, whole=True), "Sensors M", "M = {}", ("M",))]
    snapshots: Annotated[int, Key(Number(1, MAX_ENTRIES // 2, whole=True), "Snapshots N", "N = {}", ("N",))]
    sources: Annotated[int, Key(Number(0, MAX_SENSORS, whole=True), "Sources r", "r = {}", ("r",))]
    snr_db: Annotated[float | None, Key(_SNR, "SNR (dB)", "SNR = {} dB", ("snr",))] = None
    noise: Annotated[Noise, Key(NoiseChoice(), phrase="{}")] = WHITE
    balance: Annotated[str, Key(BALANCES, phrase="{} sources")] = "balanced"
    angles_deg: Annotated[Angles | None, Key(PerSource(_ANGLE, may_be_random=True), aliases=("angles",))] = None
    source_snr_db: Annotated[tuple[float, ...] | None, Key(PerSource(_SNR), replaces=("snr_db", "balance"))] = None
    signal: Annotated[str, Key(SIGNALS, phrase="{} signals")] = "gaussian"
    correlation: Annotated[float, Key(Number(0, 1), "Source correlation")] = 0.0
    array: Annotated[str, Key(geometry.GEOMETRIES, phrase="{} array")] = "line"
    spacing: Annotated[float, Key(Number(1e-6, 1e6), "Spacing (wavelengths)")] = 0.5
    array_rows: Annotated[int | None, Key(Number(2, MAX_SENSORS, whole=True), "Array rows")] = None
    positions: Annotated[Points | None, Key(Positions(), replaces=("array", "spacing", "array_rows"))] = None
    gain_error_db: Annotated[float, Key(Number(0, 40, unit=DECIBELS), "Gain error (dB)")] = 0.0
    phase_error_deg: Annotated[float, Key(Number(0, 360, unit=DEGREES), "Phase error (°)")] = 0.0
    bandwidth: Annotated[float, Key(Number(0, 2), "Relative bandwidth")] = 0.0
    duty: Annotated[float, Key(Number(1e-9, 1), "Duty cycle")] = 1.0
    echoes: Annotated[int, Key(Number(0, 100, whole=True), "Echoes of each source")] = 0
    echo_db: Annotated[float, Key(_LEVEL, "Echoes' attenuation (dB)")] = 20.0
    noisy_channel_db: Annotated[float | None, Key(_SNR, "Noisy channel's excess (dB)")] = None
    iq_image_db: Annotated[float | None, Key(_LEVEL, "Image rejection (dB)")] = None
    channel_gain_db: Annotated[float, Key(Number(0, 40, unit=DECIBELS), "Spread of channel gains (dB)")] = 0.0
    coupling: Annotated[float, Key(Number(0, 1), "Mutual coupling")] = 0.0
    coupling_phase_deg: Annotated[float, Key(_ANGLE, "Phase of the coupling (°)")] = 60.0
    groups: Annotated[tuple[int, ...] | None, Key(PerSource(Number(0, 1e9, whole=True)))] = None
    position_error: Annotated[float, Key(Number(0, 1e6), "Position error (wavelengths)")] = 0.0

    def __post_init__(self) -> None:
        if self.sensors * self.snapshots > MAX_ENTRIES:
            size = f"{self.sensors} × {self.snapshots}"
            raise SceneError("snapshots", f"a {size} matrix is past the limit of {MAX_ENTRIES:,} entries")
        for key in ("angles_deg", "source_snr_db", "groups"):
            if isinstance(values := getattr(self, key), tuple) and len(values) != self.sources:
                raise SceneError(key, f"{len(values)} values for {self.sources} sources; give one for each")
        if self.sources and self.snr_db is None and self.source_snr_db is None:
            raise SceneError("snr_db", "missing; give snr_db, or source_snr_db with a value for each source")
        span, gaps = self.angles_deg, max(self.sources - 1, 0)
        if isinstance(span, RandomAngles) and span.high - span.low <= span.apart * gaps:
            raise SceneError("angles_deg", f"{self.sources} sources do not fit in {span}; the span is [low, high]")
        for name, value in self.noise.parameters:
            if isinstance(value, tuple) and len(value) != self.sensors:
                raise SceneError("noise", f"{name} is given for {len(value)} sensors, not {self.sensors}")
        if isinstance(self.angles_deg, tuple) and len({angle % 360 for angle in self.angles_deg}) < self.sources:
            raise SceneError("angles_deg", "two sources at one angle are one source; make the angles differ")
        if self.positions is not None and len(self.positions) != self.sensors:
            raise SceneError("positions", f"{len(self.positions)} positions for {self.sensors} sensors")
        if self.array == "rectangular":
            rows = self.array_rows or geometry.squarest_rows(self.sensors)
            if self.sensors % rows or not 1 < rows < self.sensors:
                raise SceneError("array", f"{self.sensors} sensors do not fill a rectangle of {rows} rows")
        if self.array == "coprime" and self.sensors < geometry.SMALLEST_COPRIME:
            raise SceneError("array", f"a coprime array has at least {geometry.SMALLEST_COPRIME} sensors")
        if self.sources >= self.sensors and self.sources >= (lags := self.layout.lags):
            has = f"the {lags} consecutive lags of these " if lags > self.sensors else ""
            raise SceneError("sources", f"{self.sources} sources need more than {has}{self.sensors} sensors")

    @cached_property
    def identity(self) -> str:
        """A hash of what the scene means. Defaults are left out, so that a new key keeps the old scenes' trials."""
        meaning = {
            item.name: [value.model, dict(value.parameters)] if isinstance(value, Noise) else _as_floats(value)
            for item in fields(self)
            if (value := getattr(self, item.name)) != item.default
        }
        return hashlib.sha256(json.dumps(meaning, sort_keys=True, default=str).encode()).hexdigest()[:32]

    @property
    def layout(self) -> Layout:
        return _layout(self.positions, self.array, self.sensors, self.spacing, self.array_rows)

    def matrices(self, seed: int, trials: Iterable[int]) -> Array:
        """Trials × sensors × snapshots. A trial's matrix depends on the seed, the scene and its index alone."""
        trials = list(trials)
        streams = self._streams(seed, trials)
        angles = self.truth(seed, trials)[0] if isinstance(self.angles_deg, RandomAngles) else None
        x = self.noise.draw(streams, self.layout, self.snapshots)
        for arrival in self._arrivals(streams, angles, self.sharing(seed, trials) if self.groups else None):
            x += arrival
        if self.noisy_channel_db is not None:
            x = effects.with_noisy_channel(streams, x, self.noisy_channel_db)
        if self.iq_image_db is not None:
            x = effects.with_iq_images(streams, x, self.iq_image_db)
        return effects.with_channel_gains(streams, x, self.channel_gain_db) if self.channel_gain_db else x

    def matrix(self, seed: int, trial: int) -> Array:
        return self.matrices(seed, [trial])[0]

    def truth(self, seed: int, trials: Sequence[int]) -> tuple[Array, Array]:
        """Each source's angle in degrees and its SNR in dB, as trials × sources."""
        if isinstance(self.angles_deg, RandomAngles):
            angles = self.angles_deg.draw(self._streams(seed, trials, " angles"), self.sources)
        else:
            angles = np.tile(self._fixed_angles, (len(trials), 1))
        snr_db = 10 * np.log10(self._powers(angles)) if self.sources else angles
        return angles, np.broadcast_to(snr_db, angles.shape).round(10)

    def sharing(self, seed: int, trials: Sequence[int]) -> Array:
        """Trials × sources × waveforms: the factor with which each source sends each waveform."""
        if self.groups is None:
            return np.tile(np.eye(self.sources), (len(trials), 1, 1))
        turns = self._streams(seed, trials, " phases").each(lambda rng: rng.random((self.sources, 1)))
        return np.exp(2j * np.pi * turns) * np.equal.outer(self.groups, np.unique(self.groups))

    def mixing(
        self,
        frequency: float = 1.0,
        angles: Array | None = None,
        directions: Array | None = None,
        shifts: Array | None = None,
    ) -> Array:
        """The steering vectors, each times its source's amplitude.

        An echo comes from other ``directions``, and ``shifts`` move each trial's sensors from their positions.
        """
        if not self.sources:
            return np.zeros((self.sensors, 0))
        angles = self._fixed_angles if angles is None else angles
        points = self.layout.points
        if self.bandwidth:
            points = frequency * (points - points.mean(axis=0))
        if shifts is not None:
            points = points + frequency * shifts
        vectors = geometry.steering(points, angles if directions is None else directions)
        if self.coupling:
            vectors = geometry.coupling_matrix(self.layout.points, self.coupling, self.coupling_phase_deg) @ vectors
        return vectors * np.sqrt(self._powers(angles))[..., None, :]

    @property
    def _fixed_angles(self) -> Array:
        return np.array(self.angles_deg) if self.angles_deg else sources.spread_angles(self.sources)

    def _powers(self, angles: Array) -> Array:
        if self.source_snr_db is not None:
            return 10 ** (np.array(self.source_snr_db) / 10)
        assert self.snr_db is not None
        return sources.balanced_powers(angles, self.snr_db, self.balance)

    def _streams(self, seed: int, trials: Iterable[int], purpose: str = "") -> Streams:
        prefix = f"{self.identity}{purpose} {seed}"
        return Streams([f"{prefix} {trial}" for trial in trials])

    @lru_cache(maxsize=effects.BAND_PARTS)  # noqa: B019 (a batch draws many stacks of one scene)
    def _direct(self, frequency: float) -> Array:
        return self.mixing(frequency)

    def _arrivals(self, streams: Streams, angles: Array | None, sharing: Array | None) -> Iterator[Array]:
        """What the sensors hear of each part of the sources' band, directly and in each echo."""
        errors = []
        if self.gain_error_db or self.phase_error_deg:
            gain, phase = streams.each(lambda rng: rng.standard_normal((2, self.sensors, 1))).swapaxes(0, 1)
            errors = [10 ** (self.gain_error_db * gain / 20), np.exp(1j * np.radians(self.phase_error_deg) * phase)]
        shifts = None
        if self.position_error:
            shifts = self.position_error * streams.each(lambda rng: rng.standard_normal((self.sensors, 2)))
        frequencies = effects.band_frequencies(self.bandwidth)
        senders = self.sources if sharing is None else sharing.shape[2]
        sending = effects.sending(streams, senders, self.snapshots, self.duty) if self.duty < 1 else None
        echoes = list(effects.echo_angles(streams, self.sources, self.echoes)) if self.echoes else []
        for frequency in frequencies:
            sent = sources.waveforms(streams, senders, self.snapshots, self.signal, self.correlation)
            if sending is not None:
                sent *= sending
            if sharing is not None:
                sent = sharing @ sent
            is_fixed = angles is None and shifts is None
            paths = [
                self._direct(frequency) if is_fixed else self.mixing(frequency, angles, None, shifts),
                *(self.mixing(frequency, angles, e, shifts) * 10 ** (-self.echo_db / 20) for e in echoes),
            ]
            for delay, mixing in enumerate(paths):
                response = math.prod(errors, start=mixing / math.sqrt(len(frequencies)))
                yield response @ (np.roll(sent, delay, axis=2) if delay else sent)


# The keys that every result shows. They vary slowest, in this order.
MAIN_KEYS = ("noise", "balance", "sensors", "snapshots", "sources", "snr_db")
KEYS: dict[str, Key] = {
    name: Scene.__annotations__[name].__metadata__[0] for name in (*MAIN_KEYS, *Scene.__annotations__)
}
ALIASES = {alias: name for name, key in KEYS.items() for alias in key.aliases}


def _as_floats(value: object) -> object:
    """3, 3.0 and -0.0 + 3 mean the same scene."""
    if isinstance(value, tuple):
        return [_as_floats(item) for item in value]
    return float(value) + 0.0 if isinstance(value, int | float) else value


@lru_cache(maxsize=64)
def _layout(positions: Points | None, array: str, sensors: int, spacing: float, rows: int | None) -> Layout:
    """Shared between scenes, so that its lags are found once."""
    return Layout(np.asarray(positions or geometry.layout(array, sensors, spacing, rows)))
