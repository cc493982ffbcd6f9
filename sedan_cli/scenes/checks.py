"""Refuse a scene that cannot exist."""

from typing import TYPE_CHECKING

from sedan_cli.base.errors import InputError
from sedan_cli.scenes import geometry
from sedan_cli.scenes.sources import RandomAngles
from sedan_cli.scenes.uniform import Uniform

if TYPE_CHECKING:
    from sedan_cli.scenes.scene import Scene

MAX_ENTRIES = 50_000_000
# Each key with a value for each source, and what to do without it.
_PER_SOURCE = {
    "angles_deg": "draw them too, as in {random: [-60, 60], apart: 10}",
    "source_snr_db": "use snr_db",
    "groups": "use correlation",
}


class SceneError(InputError):
    """A scene that cannot exist, with the key to blame."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def require_possible(scene: "Scene") -> None:
    if scene.sensors * scene.snapshots > MAX_ENTRIES:
        size = f"{scene.sensors} × {scene.snapshots}"
        raise SceneError("snapshots", f"a {size} matrix is past the limit of {MAX_ENTRIES:,} entries")
    _check_sources(scene)
    _check_array(scene)


def _check_sources(scene: "Scene") -> None:
    sources, angles = scene.most_sources, scene.angles_deg
    for key, way_out in _PER_SOURCE.items():
        if isinstance(values := getattr(scene, key), tuple):
            if isinstance(scene.sources, Uniform):
                raise SceneError(key, f"a value for each source cannot go with a random number of sources; {way_out}")
            if len(values) != sources:
                raise SceneError(key, f"{len(values)} values for {sources} sources; give one for each")
    if sources and scene.snr_db is None and scene.source_snr_db is None:
        raise SceneError("snr_db", "missing; give snr_db, or source_snr_db with a value for each source")
    if isinstance(angles, RandomAngles) and angles.high - angles.low <= angles.apart * max(sources - 1, 0):
        raise SceneError("angles_deg", f"{sources} sources do not fit in {angles}; the span is [low, high]")
    if isinstance(angles, tuple) and len({angle % 360 for angle in angles}) < sources:
        raise SceneError("angles_deg", "two sources at one angle are one source; make the angles differ")


def _check_array(scene: "Scene") -> None:
    sensors, sources = scene.sensors, scene.most_sources
    for name, value in scene.noise.parameters:
        if isinstance(value, tuple) and len(value) != sensors:
            raise SceneError("noise", f"{name} is given for {len(value)} sensors, not {sensors}")
    if scene.positions is not None and len(scene.positions) != sensors:
        raise SceneError("positions", f"{len(scene.positions)} positions for {sensors} sensors")
    if scene.array == "rectangular":
        rows = scene.array_rows or geometry.squarest_rows(sensors)
        if sensors % rows or not 1 < rows < sensors:
            raise SceneError("array", f"{sensors} sensors do not fill a rectangle of {rows} rows")
    if scene.array == "coprime" and sensors < geometry.SMALLEST_COPRIME:
        raise SceneError("array", f"a coprime array has at least {geometry.SMALLEST_COPRIME} sensors")
    if sources >= sensors and sources >= (lags := scene.layout.lags):
        has = f"the {lags} consecutive lags of these " if lags > sensors else ""
        raise SceneError("sources", f"{sources} sources need more than {has}{sensors} sensors")
