"""The estimators of a run: a method, its settings, and the key that its stored counts go under."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sedan_cli.config.grid import read_label
from sedan_cli.config.yaml_tree import Node
from sedan_cli.errors import InputError
from sedan_cli.estimators import method as methods
from sedan_cli.estimators.method import Method, OptionValue
from sedan_cli.estimators.registry import find_method
from sedan_cli.plugins import PluginFile, installed_digest, load_methods
from sedan_cli.text import cell_text


@dataclass(frozen=True)
class Contender:
    """Plain data, so that it can travel to a worker."""

    name: str
    settings: Mapping[str, OptionValue]
    label: str
    options: str  # the settings that differ from the defaults, as text
    version: str
    key: str
    plugin: PluginFile | None

    def method(self) -> Method:
        return find_method(self.name, load_methods([self.plugin] if self.plugin else []))

    @property
    def shown(self) -> str:
        return self.method().under(self.settings).marked(self.label)


def read_contenders(node: Node, max_sources: int | None, plugins: Sequence[PluginFile]) -> list[Contender]:
    """The listed estimators, then those of each plugin file from which none is listed."""
    custom = load_methods(plugins)
    origins = {method.name: plugin for plugin in plugins for method in load_methods([plugin])}
    contenders: dict[str, Contender] = {}

    def add(method: Method, given: Mapping[str, OptionValue], label: str | None) -> None:
        contender = _contender(method, given, max_sources, label, origins.get(method.name))
        if contender.label in contenders:
            raise InputError(f"duplicate estimator {contender.label!r}; remove one, or give each its own label")
        contenders[contender.label] = contender

    with node.blamed("estimators"):
        for item in node.each():
            with item.blamed("estimators"):
                if item.pairs is None:
                    for name in item.scalar().split(","):
                        add(find_method(name.strip(), custom), {}, None)
                else:
                    add(*_read_mapping(item, custom))
    listed = {contender.plugin for contender in contenders.values()}
    for method in custom:
        if origins[method.name] not in listed:
            add(method, {}, None)
    return list(contenders.values())


def _read_mapping(item: Node, custom: Sequence[Method]) -> tuple[Method, dict[str, OptionValue], str | None]:
    named = item.find("method")
    if named is None:
        raise InputError("an estimator with options needs 'method', as in {method: sedan, covariance: tyler}")
    method = find_method(named.scalar(), custom)
    options = method.all_options
    nodes = item.mapping(["method", "label", *options], f"{method.name} option", methods.ALIASES)
    given = {}
    for name in filter(options.__contains__, nodes):
        with nodes[name].blamed(name):
            node = nodes[name]
            unset = node.is_empty and options[name].default is None
            given[name] = None if unset else options[name].from_text(name, node.scalar(), node.quoted)
    return method, given, read_label(nodes["label"]) if "label" in nodes else None


def _contender(
    method: Method,
    given: Mapping[str, OptionValue],
    max_sources: int | None,
    label: str | None,
    plugin: PluginFile | None,
) -> Contender:
    settings = method.settings({"max_sources": max_sources, **given})
    changed = {name: value for name, value in settings.items() if value != method.defaults[name]}
    if label is None:
        label = _default_label(method, {name: value for name, value in changed.items() if name in given})
    version = method.version
    if method.is_plugin:
        version = plugin.digest if plugin else installed_digest(method.name)
    # Defaults are left out, so that a new option keeps the old counts. A new default is a new version.
    key = hashlib.sha256(json.dumps([method.name, version, changed], sort_keys=True).encode()).hexdigest()[:32]
    return Contender(method.name, settings, label, _as_text(changed), version, key, plugin)


def _default_label(method: Method, own: dict[str, OptionValue]) -> str:
    if method.variant and (variant := method.under(own)) is not method:
        del own[method.variant.option]  # its mark says it
        return variant.marked(_default_label(method, own))
    return f"{method.name} ({_as_text(own)})" if own else method.name


def _as_text(settings: Mapping[str, OptionValue]) -> str:
    return " ".join(f"{name}={cell_text(value)}" for name, value in settings.items())
