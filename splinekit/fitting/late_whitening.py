"""Whitening the sums of a pass, and not its rows, for steps that need not be exact.

Whitening a row costs twice as much as its cross-products. Whitening the sums costs next to
nothing, but squares the condition number of the knots' matrix, and so loses digits.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.passes import Sums
from splinekit.terms.blocks import Block, raw_slices
from splinekit.terms.cross_products import CrossProducts


class LateWhitening:
    """The blocks that a pass evaluates, unwhitened if it is `rough`, and the maps to and fro."""

    def __init__(self, blocks: Sequence[Block], rough: bool) -> None:
        self._places, self.blocks = raw_slices(blocks), list(blocks)
        self._maps: dict[int, Floats] = {}
        for j, block in enumerate(blocks):
            if rough and block.group is None and (quicker := block.basis.rough()):
                plain, self._maps[j] = quicker
                self.blocks[j] = dataclasses.replace(block, basis=plain)

    def coef(self, raw: Floats) -> Floats:
        """Turn the model's raw coefficients into those of `blocks`."""
        if not self._maps:
            return raw
        parts = [raw[place] for place in self._places]
        for j, whitening in self._maps.items():
            parts[j] = whitening @ parts[j]
        return np.concatenate(parts)

    def sums(self, sums: Sums) -> Sums:
        """Turn the sums of `blocks` into the model's."""
        if not self._maps:
            return sums
        pairs, scores = dict(sums.products.pairs), list(sums.products.scores)
        with np.errstate(all="ignore"):
            for (i, j), part in pairs.items():
                part = self._maps[i].T @ part if i in self._maps else part
                part = part @ self._maps[j] if j in self._maps else part
                pairs[i, j] = (part + part.T) / 2 if i == j and i in self._maps else part
            for j, whitening in self._maps.items():
                scores[j] = scores[j] @ whitening
        return dataclasses.replace(sums, products=CrossProducts(pairs, scores))
