"""Loess from its definition, with a dense smoother matrix."""

import itertools

import numpy as np


def local_rows(X, weight, target, span, degree, scale):
    """The rows that give the value and the p slopes of the local fit at `target`."""
    n, p = X.shape
    Z = (X - target) / scale
    distance = np.linalg.norm(Z, axis=1)
    radius = np.sort(distance)[min(n, int(n * span + 1e-9)) - 1] * max(span, 1) ** (1 / p)
    rows = np.zeros((1 + p, n))
    w = weight * (1 - np.minimum(distance / radius, 1) ** 3) ** 3 if radius else 0 * weight
    if not (w > 1e-25).any():
        rows[0] = weight * (distance <= radius * (1 + 1e-12))
        return rows / rows[0].sum()
    terms = [
        c for k in range(degree + 1) for c in itertools.combinations_with_replacement(range(p), k)
    ]
    design = np.sqrt(w)[:, None] * np.transpose([Z[:, list(c)].prod(axis=1) for c in terms])
    left, values, right = np.linalg.svd(design, full_matrices=n < len(terms))
    rank = (values > 1e-10 * values[0]).sum()
    solution = right[:rank].T / values[:rank] @ left[:, :rank].T * np.sqrt(w)
    unseen = right[rank:].T
    # Of all solutions take that with the least Hessian, and of those the one with the least slope.
    for k in range(degree, 0, -1):
        size = np.diag([(len(c) == k) / np.sqrt(max(len(set(c)), 1)) for c in terms])
        if unseen.size:
            left, values, right = np.linalg.svd(size @ unseen)
            rank = (values > 1e-8).sum()
            inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
            solution -= unseen @ inverse @ size @ solution
            unseen = unseen @ right[rank:].T
    rows[: len(solution)] = solution[: 1 + p]
    return rows / np.r_[1, scale][:, None]


def robust_scale(model, X, y, weight):
    """The residual variance of a plain fit to the pseudo-values."""
    errors, robustness = model.residuals_, model.robustness_weights_
    squares = weight * errors**2
    slopes = np.sqrt(robustness) * (1 - 5 * squares / (6 * np.median(np.sqrt(squares))) ** 2)
    pseudo = y - errors + robustness * errors / slopes.mean()
    rest = np.eye(len(y)) - smoother_rows(model, X, weight, X)
    return weight @ (rest @ pseudo) ** 2 / (weight[:, None] * rest**2 / weight).sum()


def hermite(x, a, b):
    t = (x - a) / (b - a) if b > a else 0.0
    values = [2 * t**3 - 3 * t**2 + 1, 3 * t**2 - 2 * t**3]
    return values, [(b - a) * (t**3 - 2 * t**2 + t), (b - a) * (t**3 - t**2)]


def gordon(point, ends, fits):
    h = [hermite(point[j], *ends[j]) for j in range(2)]
    total = 0
    for along, side in itertools.product(range(2), range(2)):
        across = 1 - along
        line = sorted(c for c in fits if c[across] == ends[across][side])
        line = [c for c in line if ends[along][0] <= c[along] <= ends[along][1]]
        k = min(max(np.searchsorted([c[along] for c in line], point[along]), 1), len(line) - 1)
        pair = line[k - 1], line[k]
        values, slopes = hermite(point[along], pair[0][along], pair[1][along])
        for c, value, slope in zip(pair, values, slopes, strict=True):
            total += h[across][0][side] * (value * fits[c][0] + slope * fits[c][1 + along])
            total += h[across][1][side] * value * fits[c][1 + across]
    for i, j in itertools.product(range(2), range(2)):
        value, dx, dy = fits[ends[0][i], ends[1][j]]
        total -= h[0][0][i] * h[1][0][j] * value
        total -= h[0][1][i] * h[1][0][j] * dx + h[0][0][i] * h[1][1][j] * dy
    return total


def smoother_rows(model, X, weight, at):
    """The rows of L at the points `at`."""

    def local(target):
        return local_rows(X, weight, np.array(target), model.span_, model.degree, model.x_scale_)

    if model.direct:
        return np.array([local(point)[0] for point in at])
    tree, fits, rows = model.tree_, {tuple(c): local(c) for c in model.vertices_}, []
    for point, leaf in zip(at, tree.find_leaf(at), strict=True):
        ends = np.transpose([tree.lower[leaf], tree.upper[leaf]])
        if (point < ends[:, 0]).any() or (point > ends[:, 1]).any():
            rows.append(local(point)[0])
        elif model.blend == "linear":
            t = [(x - a) / (b - a) if b > a else 0 for x, (a, b) in zip(point, ends, strict=True)]
            shares = map(np.prod, itertools.product(*[(1 - s, s) for s in t]))
            rows.append(
                sum(s * fits[c][0] for s, c in zip(shares, itertools.product(*ends), strict=True))
            )
        elif len(point) == 1:
            parts = zip(ends[0], *hermite(point[0], *ends[0]), strict=True)
            rows.append(
                sum(value * fits[end,][0] + slope * fits[end,][1] for end, value, slope in parts)
            )
        else:
            rows.append(gordon(point, ends, fits))
    return np.array(rows)
