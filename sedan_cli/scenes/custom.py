"""Users' own noise models."""

import inspect
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numpy as np
from numpy.random import Generator

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, describe, locate
from sedan_cli.scenes.noise import NoiseModel, Parameter
from sedan_cli.scenes.streams import Streams

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def noise_model(name: Function, /) -> Function: ...
@overload
def noise_model(name: str | None = None) -> Callable[[Function], Function]: ...
def noise_model(name: Any = None) -> Any:
    """Mark a function as a noise model, under ``name`` or else its own name. Use it as a decorator.

    The function takes a NumPy generator, the number of sensors and the number of snapshots. It returns a matrix of
    sensors × snapshots with an expected power of 1 per sensor. Further arguments need numbers as defaults, and become
    its parameters.
    """
    if callable(name):
        return noise_model()(name)

    def mark(function: Function) -> Function:
        function.sedan_noise = _as_model(function, name or function.__name__)  # type: ignore[attr-defined]
        return function

    return mark


def _as_model(function: Callable[..., Any], name: str) -> NoiseModel:
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"the noise model's name {name!r} may hold only letters, digits and _ . + -")
    arguments = list(inspect.signature(function).parameters.values())
    if len(arguments) < 3:
        raise InputError(f"the noise model {name!r} must take a generator, the sensors and the snapshots")
    defaults = {argument.name: argument.default for argument in arguments[3:]}
    for key, default in defaults.items():
        if type(default) not in (int, float) or key == "model":
            raise InputError(f"the argument {key!r} of {name!r} needs a number as default, and not the name 'model'")

    def draw(streams: Streams, sensors: int, snapshots: int, /, **given: float) -> Array:
        typed = {
            key: int(value) if type(defaults[key]) is int and value % 1 == 0 else value for key, value in given.items()
        }

        def one(rng: Generator) -> Array:
            try:
                z = np.array(function(rng, sensors, snapshots, **typed), complex)
            except Exception as error:
                raise InputError(f"the noise model {name} failed: {describe(error)}{locate(error)}") from error
            if z.shape != (sensors, snapshots) or not np.isfinite(z).all():
                raise InputError(
                    f"the noise model {name} must give {sensors} × {snapshots} finite numbers, not {z.shape}"
                )
            return z

        return streams.each(one)

    parameters = {key: Parameter(float(default), math.isfinite, "finite", key) for key, default in defaults.items()}
    return NoiseModel(draw, name, parameters)
