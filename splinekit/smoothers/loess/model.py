"""A finished loess fit: predictions anywhere, and what is saved of it."""

import math

import numpy as np

from splinekit._core.inputs import check_varies
from splinekit._core.options import check_real
from splinekit._core.state import Stateful, stored, stored_array
from splinekit._core.threads import for_blocks
from splinekit._core.types import Floats, Mask, State
from splinekit.smoothers.loess.inference import Inference
from splinekit.smoothers.loess.mesh import Blend
from splinekit.smoothers.loess.options import Options, neighbour_count
from splinekit.smoothers.loess.points import Points
from splinekit.smoothers.loess.surface import Surface
from splinekit.terms.observations import Rows

_DIRECT_BATCH = 1 << 17


def points_for_span(rows: Rows, scale: Floats, span: float) -> Points:
    """Arrange the rows, no more finely than neighbourhoods of this size need."""
    return Points(rows, scale, min(max(neighbour_count(len(rows.y), span) // 64, 16), 512))


class LoessModel(Stateful, saved=True):
    """The surface and its statistics. Its state is the data: local fits are redone on loading."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.inference = surface, Inference(surface)

    def outside(self, X: Floats) -> Mask:
        """Tell which rows lie outside the data's bounding box."""
        box = self.surface.points.box
        return ((box[0] > X) | (box[1] < X)).any(axis=1)

    def evaluate(
        self, X: Floats, derivative: int, with_norms: bool, extrapolate: bool
    ) -> tuple[Floats, Floats]:
        """Return the surface at `X`, and if asked the variances in units of the scale."""
        values, norms = np.full(len(X), np.nan), np.full(len(X) * with_norms, np.nan)
        present, outside = ~np.isnan(X).any(axis=1), self.outside(X)
        blended = present & ~outside & (self.surface.mesh is not None)
        direct = present & ~blended & (extrapolate | ~outside)
        for rows, method in ((blended, self._blended), (direct, self._direct)):
            if rows.any():
                which = slice(None) if rows.all() else rows
                values[which], found = method(X[which], derivative, with_norms)
                if with_norms:
                    norms[which] = found
        norms[np.isnan(values[: len(norms)])] = np.nan
        return values, norms

    def _blended(self, X: Floats, derivative: int, with_norms: bool) -> tuple[Floats, Floats]:
        mesh, estimates, out = self.surface.mesh, self.surface.local.estimates, np.empty(len(X))
        assert mesh is not None
        for_blocks(
            lambda b: np.copyto(out[b], mesh.blend(X[b], derivative).apply(estimates)),
            len(X),
            mesh.block_size,
        )
        return out, self.inference.blended_norms(X, derivative) if with_norms else out[:0]

    def _direct(self, X: Floats, derivative: int, with_norms: bool) -> tuple[Floats, Floats]:
        """Fit at each point. A derivative is that of the local polynomial."""
        values, norms = np.zeros(len(X)), np.zeros(len(X) * with_norms)
        if derivative >= self.surface.fitter.n_terms:
            return values, norms
        order, factor = np.lexsort(X.T[::-1]), math.factorial(derivative)
        for start in range(0, len(X), _DIRECT_BATCH):
            rows = order[start : start + _DIRECT_BATCH]
            local = self.surface.fitter.fit(X[rows], derivative + 1)
            values[rows] = factor * local.estimates[:, -1]
            if with_norms:
                blend = Blend.direct(np.arange(len(rows)), derivative + 1)
                norms[rows] = factor**2 * self.inference.direct_norms(local, blend)
        return values, norms

    def _state(self) -> State:
        surface, points = self.surface, self.surface.points
        arrays = {
            "X": points.X,
            "y": points.y,
            "weight": points.weight,
            "robustness": surface.robustness,
        }
        state = {key: None if a is None else points.in_input_order(a) for key, a in arrays.items()}
        options = surface.options._asdict()
        return state | {"scale": points.scale, "span": surface.span, "options": options}

    def _restore(self, state: State) -> None:
        X = stored_array(state, "X", (None, None))
        n, p = X.shape
        weight, robustness = (
            None if state[key] is None else stored_array(state, key, (n,))
            for key in ("weight", "robustness")
        )
        scale, span = stored_array(state, "scale", (p,)), check_real(state["span"], "span")
        options = Options.checked(stored(state, "options", dict), p)
        if X.size == 0 or scale.min() <= 0 or (weight is not None and weight.min() <= 0):
            raise ValueError("A loess fit needs rows, and positive scales and weights.")
        for column in X.T:
            check_varies(column.min(), column.max(), "X", "")
        points = points_for_span(Rows(X, stored_array(state, "y", (n,)), weight), scale, span)
        ordered = None if robustness is None else robustness[points.order]
        LoessModel.__init__(self, Surface(points, options, span, ordered))
