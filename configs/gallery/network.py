"""A small network on the eigenvalues. Run this file on a training set to fit it, then give it to --plugin."""

import pickle
import sys
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPClassifier

from sedan_cli import Observation, estimator

MODEL = Path("gallery/network.pickle")


def features(eigenvalues: np.ndarray) -> np.ndarray:
    logs = np.log(eigenvalues)
    return logs - logs.mean(axis=1, keepdims=True)


@cache
def fitted_model() -> MLPClassifier:
    return pickle.loads(MODEL.read_bytes())


@estimator("network", batched=True)
def network(data: Observation) -> np.ndarray:
    return fitted_model().predict(features(data.eigenvalues))


if __name__ == "__main__":
    training_set = np.load(sys.argv[1])
    x = training_set["X"]
    eigenvalues = np.linalg.eigvalsh(x @ x.conj().mT / x.shape[2])[:, ::-1]
    model = MLPClassifier((32, 32), early_stopping=True, random_state=0)
    MODEL.write_bytes(pickle.dumps(model.fit(features(eigenvalues), training_set["sources"])))
