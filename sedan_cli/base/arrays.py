"""The array type of the annotations, and the largest array of sensors."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


MAX_SENSORS = 4096
