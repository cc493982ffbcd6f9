"""Whether any of LAPACK's other ways lowers the floor of a trial, the Gram product and its eigenvectors."""

from functools import partial

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import threadpool_limits

from benchmarks.speed.timing import time_ratio
from sedan_cli.base.arrays import Array
from sedan_cli.scenes.drawing import draw_matrices
from sedan_cli.scenes.scene import Scene

# SciPy's wrappers size the workspace by formula, without the query that NumPy makes once a stack.
DRIVERS = {
    "NumPy, one matrix a call": lambda x: np.linalg.eigh(x.conj().T @ x),
    "zheevd": lambda x: lapack.zheevd(x.conj().T @ x, lower=1),
    "zheevd, a large workspace": lambda x: lapack.zheevd(x.conj().T @ x, lower=1, lwork=20_000),
    "zheevr": lambda x: lapack.zheevr(x.conj().T @ x, lower=1),
    "zheev": lambda x: lapack.zheev(x.conj().T @ x, lower=1),
    "zherk and zheevd": lambda x: lapack.zheevd(blas.zherk(1, x.T, lower=1), lower=1, overwrite_a=1),
}


def stacked(x: Array) -> object:
    return np.linalg.eigh(x.conj().mT @ x)


def main() -> None:
    for shape in ((64, 40), (100, 8)):
        x = draw_matrices(Scene(*shape, 3, 0.0), 0, range(25))
        for name, driver in DRIVERS.items():
            ratio, _ = time_ratio(lambda driver=driver, x=x: list(map(driver, x)), partial(stacked, x), rounds=25)
            print(f"{name} / NumPy on a stack, {shape[1]} components: {ratio:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
