"""Weights belong to named features."""

import json

import numpy as np
import pytest

from sedan_cli.estimators.methods import network
from sedan_cli.estimators.methods.network import Network, WeightsError

# max(2a - b, 0) + 1
SMALL = Network(("a", "b"), [np.array([[2.0], [-1], [0]]), np.array([[1.0], [1]])])


def test_a_weight_follows_its_name_whatever_the_order():
    loaded = Network.from_json(SMALL.to_json())
    assert json.loads(SMALL.to_json())["layers"][0]["weights"] == {"a": [2], "b": [-1]}
    assert loaded.scores({"a": np.array([1, 3]), "b": 4}).tolist() == [1, 3]
    assert loaded.scores({"b": np.array([4, 4]), "a": np.array([1, 3])}).tolist() == [1, 3]


def test_other_inputs_than_those_fitted_are_named():
    with pytest.raises(WeightsError, match=r"lack the features \['c'\] and have \['b'\].*make fit"):
        SMALL.scores({"a": np.ones(2), "c": 1})


@pytest.mark.parametrize(
    "old, new",
    [("[2.0]", "[NaN]"), ("[2.0]", "[2,1]"), ('"unit 1": [1.0]', ""), ("]}", ""), ('version": 1', 'version": 2')],
)
def test_damaged_weights_are_refused_when_they_load(monkeypatch, old, new):
    monkeypatch.setattr(network.pkgutil, "get_data", lambda *where: SMALL.to_json().replace(old, new))
    with pytest.raises(WeightsError, match="cannot load the weights of damaged"):
        network.fitted_network("damaged")
