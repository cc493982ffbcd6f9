"""The estimators of a run: a method, its settings, and the key that its stored counts go under."""

import hashlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.numbers import Number
from sedan_cli.base.text import cell_text, resolve
from sedan_cli.config.result_format import OURS, PLUGIN
from sedan_cli.config.tree import Node, read_label
from sedan_cli.config.values import read_ranges
from sedan_cli.estimators import method as methods
from sedan_cli.estimators.method import Method, Option, OptionValue, Settings
from sedan_cli.estimators.registry import BUILT_IN, find_method
from sedan_cli.plugins.fingerprints import Fingerprint, installed_fingerprint
from sedan_cli.plugins.loading import Plugin, load_methods

MAX_ESTIMATORS = 1000


@dataclass(frozen=True)
class EstimatorSpec:
    """Plain data, so that it can travel to a worker."""

    name: str
    settings: Settings
    label: str
    options: str  # the settings that differ from the defaults, as text
    version: str
    key: str
    nearby_key: str  # the same, by its `Fingerprint.nearby`
    plugin: Plugin | None
    directions: bool = False  # whether the errors of its directions are measured too

    def method(self) -> Method:
        return find_method(self.name, load_methods([self.plugin] if self.plugin else []))

    @property
    def origin(self) -> str:
        return PLUGIN if self.method().is_plugin else OURS

    @property
    def hides_a_built_in(self) -> bool:
        return self.name in BUILT_IN and self.origin == PLUGIN

    @property
    def shown(self) -> str:
        return self.method().under(self.settings.own).marked(self.label)


def chosen_label(typed: str, names: Mapping[str, str], what: str) -> str:
    """Find a label among those of ``names``. An estimator's name will do if no other has it."""
    uses = Counter(names.values())
    return resolve(typed, names, what, {name: label for label, name in names.items() if uses[name] == 1})


def read_estimators(
    listed: Node | None, further: Node | None, limits: Mapping[str, int], plugins: Sequence[Plugin]
) -> list[EstimatorSpec]:
    """Read the listed estimators, any ``further`` ones, and those of each plugin from which none is listed."""
    custom = load_methods(plugins)
    origins = {method.name: plugin for plugin in plugins for method in load_methods([plugin])}
    estimators: dict[str, EstimatorSpec] = {}

    def add(entry: _Entry, may_repeat: bool) -> None:
        estimator = _spec_of(entry, limits, origins.get(entry.method.name))
        if estimator.label in estimators and not (may_repeat and estimators[estimator.label] == estimator):
            raise InputError(f"duplicate estimator {estimator.label!r}; remove one, or give each its own label")
        estimators[estimator.label] = estimator

    for node in filter(None, (listed, further)):
        with node.error_context("estimators"):
            for item in node.each():
                with item.error_context("estimators"):
                    for entry in _entries(item, custom):
                        add(entry, may_repeat=node is further)
    named = {estimator.plugin for estimator in estimators.values()}
    for method in custom:
        if origins[method.name] not in named:
            add(_Entry(method, {}), may_repeat=False)
    return list(estimators.values())


class _Entry(NamedTuple):
    method: Method
    given: Mapping[str, OptionValue]
    swept: Collection[str] = ()
    label: str | None = None


def _entries(item: Node, custom: Sequence[Method]) -> Iterator[_Entry]:
    if item.pairs is None:
        yield from (_Entry(find_method(name.strip(), custom), {}) for name in item.scalar().split(","))
        return
    named = item.find("method")
    if named is None:
        raise InputError("an estimator with options needs 'method', as in {method: sedan, covariance: tyler}")
    method = find_method(named.scalar(), custom)
    options = method.all_options
    nodes = item.mapping(["method", "label", *options], f"{method.name} option", methods.ALIASES)
    values = {name: _option_values(options[name], name, node) for name, node in nodes.items() if name in options}
    if math.prod(map(len, values.values())) > MAX_ESTIMATORS:
        raise InputError(f"the options make more estimators than the limit of {MAX_ESTIMATORS:,}")
    swept = [name for name in values if len(values[name]) > 1]
    label = read_label(nodes["label"]) if "label" in nodes else None
    for chosen in itertools.product(*values.values()):
        yield _Entry(method, dict(zip(values, chosen, strict=True)), swept, label)


def _option_values(option: Option, name: str, node: Node) -> list[OptionValue]:
    values: list[OptionValue] = []
    with node.error_context(name):
        for item in node.each():
            if item.is_empty and option.default is None:
                values.append(None)
            elif _is_numeric(option) and re.fullmatch(r"[^a-df-z]*:[^a-df-z]*", item.scalar()):
                numbers = read_ranges(Number(-1e300, 1e300), item)
                values += (option.from_text(name, cell_text(number)) for number in numbers)
            else:
                values.append(option.from_text(name, item.scalar(), item.quoted))
    return list(dict.fromkeys(values))


def _is_numeric(option: Option) -> bool:
    return option.kind in (int, float) or type(option.default) is int


def _spec_of(entry: _Entry, limits: Mapping[str, int], plugin: Plugin | None) -> EstimatorSpec:
    method, given = entry.method, entry.given
    settings = method.settings({**limits, **given})
    changed = method.changed(settings)
    swept = {name: settings.by_name[name] for name in entry.swept}
    if entry.label is None:
        label = _default_label(method, {name: value for name, value in changed.items() if name in given} | swept)
    else:
        label = f"{entry.label} ({_as_text(swept)})" if swept else entry.label
    code = Fingerprint(method.version, method.version)
    if method.is_plugin:
        code = plugin.fingerprint if plugin else installed_fingerprint(method.name)
    # Defaults are left out, so that a new option keeps the old counts. A new default is a new version.
    nearby_key, key = (
        hashlib.sha256(json.dumps([method.name, version, changed], sort_keys=True).encode()).hexdigest()[:32]
        for version in code
    )
    return EstimatorSpec(method.name, settings, label, _as_text(changed), code.whole, key, nearby_key, plugin)


def _default_label(method: Method, own: dict[str, OptionValue]) -> str:
    if method.variant and (variant := method.under(own)) is not method:
        del own[method.variant.option]  # its mark says it
        return variant.marked(_default_label(method, own))
    return f"{method.name} ({_as_text(own)})" if own else method.name


def _as_text(settings: Mapping[str, OptionValue]) -> str:
    return " ".join(f"{name}={'none' if value is None else cell_text(value)}" for name, value in settings.items())
