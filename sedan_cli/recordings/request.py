"""Check the options of a count against each other and against the method, before any file is opened."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sedan_cli.base.errors import InputError, error_context
from sedan_cli.base.keywords import as_flag, from_keywords, given_names, parsers_of
from sedan_cli.base.outputs import require_writable
from sedan_cli.base.text import fold, resolve
from sedan_cli.estimators.deciding import require_takes_a_background
from sedan_cli.estimators.method import Method, Settings
from sedan_cli.estimators.methods.wideband.stft import Framing
from sedan_cli.estimators.registry import BUILT_IN, DEFAULT_METHOD, WIDEBAND
from sedan_cli.plugins.catalogue import Catalogue
from sedan_cli.plugins.loading import LocalFunction
from sedan_cli.recordings.formats import shared_between
from sedan_cli.recordings.geometry import Geometry
from sedan_cli.recordings.options import CountOptions, ReadOptions, require_consistent
from sedan_cli.recordings.recording import Recording

# Each asks for a narrowband count, and so does any option of a method but those that wideband has a word on.
_NARROWBAND_FLAGS = ("frequency", "analytic", "iq_pairs", "covariance")
# These only qualify a narrowband count. They are no reason to count sound by its raw samples.
_QUALIFYING_FLAGS = ("line_array", "positions", "directions", "exact", "weak_sources")
_WIDEBAND_OPTIONS = ("min_sources", "max_sources", "dynamic_range", "dynamic_range_db")
# These are short for an --option.
_OPTION_FLAGS = ("forward_backward", "smoothing", "min_sources", "max_sources", "dynamic_range", "weak_sources")
# As the other Python functions spell them.
_ALIASES = {"dynamic_range_db": "dynamic_range", "plugins": "plugin", "options": "option"}


@dataclass(frozen=True)
class Request:
    reading: ReadOptions
    counting: CountOptions
    method: Method
    settings: Settings
    is_open: bool  # no flag settles the method, so waveforms may yet go to wideband
    geometry: Geometry

    @property
    def qualifying_flags(self) -> list[str]:
        return [as_flag(name) for name in _QUALIFYING_FLAGS if name in given_names(self.counting)]

    @property
    def wants_directions(self) -> bool:
        return self.counting.directions or self.method.counts_waves

    @property
    def uses_geometry(self) -> bool:
        return bool(self.wants_directions or self.method.geometry or self.settings.smooths)

    def read_with(self, flags: Mapping[str, Any]) -> "Request":
        reading = replace(self.reading, **flags)
        require_consistent(reading, self.counting)
        return replace(self, reading=reading, is_open=self.is_open and flags.keys().isdisjoint(_NARROWBAND_FLAGS))

    def suited_to(self, recording: Recording, length: int) -> "Request":
        """Settle the method, for stretches of ``length`` snapshots."""
        rate = recording.sample_rate
        if not (self.is_open and rate and recording.is_real and (recording.is_audio or not self.qualifying_flags)):
            return self
        return (
            replace(self, method=WIDEBAND) if recording.sensors > 1 and length >= Framing.of(rate).min_samples else self
        )

    @property
    def background_files(self) -> tuple[Path, ...]:
        return self.counting.background if isinstance(self.counting.background, tuple) else ()

    def for_files(self, paths: Sequence[Path]) -> "Request":
        """Let a flag that only some formats have go to those files that have it."""
        return replace(self, reading=shared_between([*paths, *self.background_files], self.reading))

    def require_own_plot(self, recordings: Iterable[Path]) -> None:
        counting, further = self.counting, self.background_files
        if counting.plot:
            positions = [Path(counting.positions)] if isinstance(counting.positions, str | Path) else []
            require_writable(
                [counting.plot],
                [
                    *recordings,
                    *further,
                    *positions,
                    *filter(lambda item: isinstance(item, Path), counting.plugin or ()),
                ],
            )

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Request":
        reading, counting = _options(keywords)
        require_consistent(reading, counting)
        method = _named_method(counting)
        narrowband = _narrowband_flags(reading, counting)
        is_open = counting.method is None and counting.band is None and not narrowband
        if method is WIDEBAND or counting.band:
            _require_only_wideband_flags(method, counting, narrowband)
        geometry = Geometry.of(counting)
        if counting.plot:
            from sedan_cli.report.figure import require_image_name

            require_image_name(counting.plot)
        reading = replace(reading, in_windows=counting.window is not None)
        settings = _settings(method, counting)
        if counting.background:
            require_takes_a_background(method, settings)
        return cls(reading, counting, method, settings, is_open, geometry)


def _options(keywords: Mapping[str, Any]) -> tuple[ReadOptions, CountOptions]:
    of_reading, of_counting = parsers_of(ReadOptions), parsers_of(CountOptions)
    named = {resolve(key, [*of_reading, *of_counting], "keyword", _ALIASES): value for key, value in keywords.items()}
    return (
        from_keywords(ReadOptions, {name: named.get(name) for name in of_reading}),
        from_keywords(CountOptions, {name: named.get(name) for name in of_counting}),
    )


def _named_method(counting: CountOptions) -> Method:
    if counting.method is None and not counting.plugin:
        return WIDEBAND if counting.band else BUILT_IN[DEFAULT_METHOD]
    catalogue = Catalogue(counting.plugin or (), LocalFunction)
    with error_context("--method"):
        method = catalogue.one(counting.method or (WIDEBAND.name if counting.band else DEFAULT_METHOD))
    catalogue.require_all_used()
    return method


def _narrowband_flags(reading: ReadOptions, counting: CountOptions) -> list[str]:
    given = given_names(reading) | given_names(counting)
    options = (name for name in _given_options(counting) if fold(name) not in map(fold, _WIDEBAND_OPTIONS))
    names = (name for name in (*filter(given.__contains__, _NARROWBAND_FLAGS), *options))
    spelt = (as_flag(name) if name in given else f"--option {name}" for name in names)
    return [flag for flag in spelt if flag not in map(as_flag, _QUALIFYING_FLAGS)]


def _require_only_wideband_flags(method: Method, counting: CountOptions, narrowband: list[str]) -> None:
    named = [] if method is WIDEBAND else [f"--method {counting.method}"]
    qualifying = [as_flag(name) for name in _QUALIFYING_FLAGS if name in given_names(counting)]
    if flags := narrowband + named + qualifying:
        other = "--method wideband" if counting.method and not named else "--band, which is for wideband"
        raise InputError(f"{flags[0]} cannot go with {other}")


def _settings(method: Method, counting: CountOptions) -> Settings:
    exact = {"exact": True} if counting.exact and "exact" in method.options else {}
    values = {}
    for typed, value in (exact | _given_options(counting)).items():
        name = method.option_name(typed)
        with error_context(f"option {name}"):
            values[name] = method.all_options[name].from_text(name, value.strip()) if isinstance(value, str) else value
    return method.settings(values)


def _given_options(counting: CountOptions) -> dict[str, Any]:
    """Gather the method's options, whether they were given by their own flags or by --option."""
    flags = {name: getattr(counting, name) for name in _OPTION_FLAGS if name in given_names(counting)}
    return flags | dict(counting.option or {})
