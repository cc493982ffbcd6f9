"""The estimators written straight from their definitions, as references for the fast forms."""

from types import SimpleNamespace

import numpy as np

from configs.gallery.plain_sedan import plain_sedan


def eigenpairs(x):
    values, vectors = np.linalg.eigh(x @ x.conj().T / x.shape[1])
    return values[::-1], vectors[:, ::-1]


def sedan(x, u=None):
    """Algorithm 1, by the plugin that users get: the count, and η_1 … η_{K−1}."""
    u = eigenpairs(x)[1] if u is None else u
    return plain_sedan(SimpleNamespace(x=x, eigenvectors=u, eigenvalues=range(min(x.shape))), len(x))


def shifted_blocks(x, largest):
    u = eigenpairs(x)[1]
    return [(u[:-1, :k], u[1:, :k]) for k in range(1, largest + 1)]


def issm(x):
    blocks = shifted_blocks(x, min(min(x.shape) - 1, len(x) - 2))
    return [np.linalg.norm(a @ np.linalg.pinv(a) - b @ np.linalg.pinv(b)) ** 2 for a, b in blocks]


def ester(x):
    return [np.linalg.norm(b - a @ np.linalg.pinv(a) @ b, 2) for a, b in shifted_blocks(x, min(x.shape) // 2)]


def spectrum(x):
    values = eigenpairs(x)[0]
    return np.where(np.arange(len(x)) < min(x.shape), values / values[0], 0)


def nbic(x):
    return nbic_scores(spectrum(x), *x.shape, 1 / x.size, 3 * min(x.shape) // 4)


def nbic_scores(values, m, n, theta, largest):
    c = m / n
    bracket = (-0.75 * np.log(-8 * np.pi * np.log(1 - theta))) ** (2 / 3)
    delta = (1 + c**0.5) ** 2 + (1 + c**0.5) ** (4 / 3) * n ** (-2 / 3) * c ** (-1 / 6) * bracket
    scores = []
    for k in range(largest + 1):
        tau = values[k:].mean()
        score = n * ((m - k) * np.log(tau) + np.log(values[:k]).sum())
        for j in range(1, k + 1):
            phi = (m * n + (m - n) * (j - 1)) * np.log(1 + (delta - 1) / (m - j + 1)) + (m - n) * np.log(delta)
            score += phi + m * np.log(tau / values[j - 1])
        scores.append(score)
    return scores


def alpha(tail, n):
    s1, s2 = tail.sum(), (tail**2).sum()
    return (s2 + s1**2) / ((n + 1) * (s2 - s1**2 / len(tail))) if len(tail) > 1 else np.inf


def adlls(x):
    loaded = spectrum(x) + spectrum(x).mean()
    steps = np.diff([alpha(loaded[k:], x.shape[1]) for k in range(min(x.shape) // 2 + 2)])
    return np.abs(steps[:-1] / steps[1:])


def flatness(tail):
    return len(tail) * (np.log(tail.mean()) - np.log(tail).mean())


def wax_kailath(x, weight):
    m, n = sorted(x.shape)
    return [n * flatness(spectrum(x)[k:m]) + weight * k * (2 * m - k) for k in range(m)]


def aic(x):
    return wax_kailath(x, 1)


def mdl(x):
    return wax_kailath(x, np.log(max(x.shape)) / 2)


def ls_mdl(x):
    n, scores = x.shape[1], []
    for k in range(min(x.shape)):
        tail = spectrum(x)[k:]
        beta = min(alpha(tail, n), 1)
        scores.append(n * flatness(beta * tail.mean() + (1 - beta) * tail) + k * (k - 1) * np.log(n) / 2)
    return scores


def sorte(x):
    gaps = -np.diff(spectrum(x)[: min(x.shape)])
    return [gaps[k:].var() / gaps[k - 1 :].var() for k in range(1, min(x.shape) - 2)]


def ratio(x):
    return [spectrum(x)[k - 1] / spectrum(x)[k] for k in range(1, 3 * min(x.shape) // 4 + 1)]


def fitted_nbic(x):
    (m, n), values = sorted(x.shape), np.sqrt(spectrum(x)[: min(x.shape)])
    return nbic_scores(values, m, n, 1 / (m * n) ** 2, m - 1)


def growth_ratio(x):
    values, size = spectrum(x)[: min(x.shape)], min(x.shape)
    rest = {k: values[k:].sum() for k in range(size)} | {-1: values.sum() * (1 + 1 / np.log(size))}
    return [np.log(rest[k - 1] / rest[k]) / np.log(rest[k] / rest[k + 1]) for k in range(3 * size // 4 + 1)]


def dyson(x):
    x = x if len(x) <= x.shape[1] else x.T
    (m, n), (u, s, vh) = x.shape, np.linalg.svd(x, full_matrices=False)
    eta = np.median(s)
    h = eta / (eta**2 + s**2)
    g1, g2 = np.abs(u) ** 2 @ h, 1 / eta + np.abs(vh.T) ** 2 @ (h - 1 / eta)
    rows, columns = (1 / g1 - eta) / np.sqrt(m - eta * g1.sum()), (1 / g2 - eta) / np.sqrt(n - eta * g2.sum())
    return np.linalg.svd(x / np.sqrt(np.outer(rows, columns)), compute_uv=False)[:-1] / (m**0.5 + n**0.5)


def gde(x):
    covariance = x @ x.conj().T
    radii = np.abs(eigenpairs(x[:-1])[1].conj().T @ covariance[:-1, -1])
    return (radii / (0.3 * radii.mean()))[: min(x.shape) - 1]


def ne(x):
    (m, n), beta, scores = x.shape, 2 if np.iscomplexobj(x) else 1, []
    for k in range(min(m, n)):
        tail, c = spectrum(x)[k:], m / n
        t = m * ((m - k) * (tail**2).sum() / tail.sum() ** 2 - (1 + c)) - (2 / beta - 1) * c
        scores.append(beta * t**2 / (4 * c**2) + 2 * (k + 1))
    return scores


def coarray(x, grid=None):
    covariance, pairs = x @ x.conj().T, {}
    for i, a in enumerate(grid or range(len(x))):
        for j, b in enumerate(grid or range(len(x))):
            pairs.setdefault(a - b, []).append(covariance[i, j])
    lags = min(set(range(len(pairs) + 1)) - set(pairs))
    gaps = -np.diff(np.linalg.eigvalsh([[np.mean(pairs[i - j]) for j in range(lags)] for i in range(lags)])[::-1])
    return [gaps[k:].var() / gaps[k - 1 :].var() for k in range(1, min(lags - 3, 3 * lags // 4) + 1)]


def ssm(x):
    u, size = eigenpairs(x)[1], min(x.shape)
    gram = x.conj().T @ x
    soft = x @ np.linalg.solve(gram + gram.trace() / size * np.eye(len(gram)), x.conj().T)
    return [np.linalg.norm(u[:, :k] @ u[:, :k].conj().T - soft) ** 2 for k in range(size)]
