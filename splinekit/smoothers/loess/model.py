"""A finished loess fit: predictions anywhere, and what is saved of it."""

import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import check_varies, rank_rows
from splinekit._core.notices import PredictionWarning, warn
from splinekit._core.options import check_real
from splinekit._core.records import Record
from splinekit._core.state import check_array, stored
from splinekit._core.threads import for_blocks
from splinekit._core.types import Floats, Mask, State
from splinekit.data.observations import Rows
from splinekit.smoothers.loess import swings
from splinekit.smoothers.loess.inference import Inference
from splinekit.smoothers.loess.mesh import Blend
from splinekit.smoothers.loess.options import Options, neighbour_count
from splinekit.smoothers.loess.points import Points
from splinekit.smoothers.loess.surface import Surface
from splinekit.smoothers.loess.ties import snap

_DIRECT_BATCH = 1 << 17


def _points_for_span(rows: Rows, scale: Floats, span: float) -> Points:
    """Arrange the rows, no more finely than neighbourhoods of this size need."""
    return Points(rows, scale, min(max(neighbour_count(len(rows.y), span) // 64, 16), 512))


@dataclass(frozen=True, eq=False)
class LoessModel(Record, saved="LoessModel"):
    """The rows and settings that define a surface. The local fits are redone on loading.

    The first release's pickles name this module.
    """

    X: Floats
    y: Floats
    weight: Floats | None
    robustness: Floats | None
    scale: Floats
    span: float
    options: Options

    @classmethod
    def fit(cls, rows: Rows, scale: Floats, span: float, options: Options) -> "LoessModel":
        """Fit at one span, with the robust iterations."""
        surface = Surface.fit(_points_for_span(rows, scale, span), options, span)
        points, robustness = surface.points, surface.robustness
        if points.p == 1 and not points.blurred:
            rows = points.rows  # Sorted rows give the same points again, and need no second copy.
        else:
            rows = Rows(*(None if part is None else part.copy() for part in rows))  # type: ignore[arg-type]
            robustness = None if robustness is None else points.in_input_order(robustness)
        model = cls(rows.X, rows.y, rows.weight, robustness, scale, span, options)
        vars(model)["surface"] = surface
        return model

    @cached
    def surface(self) -> Surface:
        """The local fits."""
        points = _points_for_span(Rows(self.X, self.y, self.weight), self.scale, self.span)
        robustness = None if self.robustness is None else self.robustness[points.order]
        return Surface(points, self.options, self.span, robustness)

    @cached
    def inference(self) -> Inference:
        """The statistics of the surface."""
        return Inference(self.surface)

    def _check(self) -> None:
        n, p = check_array(self.X, "X", (None, None)).shape
        for name, values in (
            ("y", self.y),
            ("weight", self.weight),
            ("robustness", self.robustness),
        ):
            if values is not None:
                check_array(values, name, (n,))
        check_array(self.scale, "scale", (p,))
        check_real(self.span, "span")
        Options.read(vars(self.options), p)
        positive = [self.scale] if self.weight is None else [self.scale, self.weight]
        if self.X.size == 0 or min(map(np.min, positive)) <= 0:
            raise ValueError("A loess fit needs rows, and positive scales and weights.")
        for column in self.X.T:
            check_varies(column.min(), column.max(), "X", "")

    def _upgrade(self, state: State) -> State:
        return state | {"options": Options.checked(**stored(state, "options", dict))}

    def outside(self, X: Floats) -> Mask:
        """Tell which rows lie outside the data's bounding box."""
        points = self.surface.points
        X = snap(X, points.blurred)
        return ((points.box[0] > X) | (points.box[1] < X)).any(axis=1)

    @property
    def _highest_derivative(self) -> int:
        """The highest order that is not 0 whatever the data, for one predictor."""
        mesh = self.surface.mesh
        if mesh is None:
            return self.surface.fitter.n_terms - 1
        return 3 if mesh.cubic else 1

    def check_derivative(self, derivative: int) -> None:
        """Refuse a slope or a curvature that this fit lacks, and another would give."""
        if self._highest_derivative < derivative <= 2:
            pieces = "local polynomials" if self.options.direct else "linearly blended pieces"
            raise ValueError(
                f"derivative={derivative} cannot be estimated, because this fit's {pieces} have "
                "no such derivative. Fit with degree=2 and direct=True."
            )

    def check_blend(self) -> None:
        """Warn if the blended surface swings far from the data."""
        swings.check_blend(self.surface, lambda X: self._blended(X, 0, True)[1])

    def check_predictions(self, X: Floats, values: Floats) -> None:
        """Warn if those of the `values` at `X` that are not blended swing far from the data."""
        surface = self.surface
        far = swings.far_values(surface, values)
        if surface.mesh is not None and len(far):
            far = far[self.outside(X[far])]
        if len(far):
            X = snap(X[far], surface.points.blurred)
            swings.check_direct(surface, X, values[far], lambda X: self._direct(X, 0, True)[1])

    def evaluate(
        self, X: Floats, derivative: int, with_norms: bool, extrapolate: bool
    ) -> tuple[Floats, Floats]:
        """Return the surface at `X`, and if asked the variances in units of the scale."""
        values, norms = np.full(len(X), np.nan), np.full(len(X) * with_norms, np.nan)
        present, outside = ~np.isnan(X).any(axis=1), self.outside(X)
        X = snap(X, self.surface.points.blurred)
        blended = present & ~outside & (self.surface.mesh is not None)
        direct = present & ~blended & (extrapolate | ~outside)
        for rows, method in ((blended, self._blended), (direct, self._direct)):
            if rows.any():
                which = slice(None) if rows.all() else rows
                values[which], found = method(X[which], derivative, with_norms)
                if with_norms:
                    norms[which] = found
        norms[np.isnan(values[: len(norms)])] = np.nan
        if derivative and (unseen := np.count_nonzero(np.isnan(values) & (blended | direct))):
            warn(
                f"derivative={derivative} is NaN at {unseen} of the {len(X)} points, where the fit "
                "has too low a degree or too few distinct x to estimate it. Use degree=2 with a "
                "larger span, or PenalizedSpline for orders above 2.",
                PredictionWarning,
            )
        return values, norms

    def _blended(self, X: Floats, derivative: int, with_norms: bool) -> tuple[Floats, Floats]:
        mesh, local, out = self.surface.mesh, self.surface.local, np.empty(len(X))
        assert mesh is not None
        doubtful = derivative > self._highest_derivative or (derivative and not local.seen.all())
        seen = local.seen.astype(float) if doubtful else None

        def fill(block: slice) -> None:
            blend = mesh.blend(X[block], derivative)
            blend.apply(local.estimates, out[block])
            if seen is not None:
                support = Blend(blend.targets, np.abs(blend.weights)).apply(seen)
                out[block][support == 0] = np.nan

        for_blocks(fill, len(X), mesh.block_size)
        return out, self.inference.blended_norms(X, derivative) if with_norms else out[:0]

    def _direct(self, X: Floats, derivative: int, with_norms: bool) -> tuple[Floats, Floats]:
        """Fit at each distinct point. A derivative is that of the local polynomial."""
        if derivative >= self.surface.fitter.n_terms:
            return np.full(len(X), np.nan), np.full(len(X) * with_norms, np.nan)
        targets, places = rank_rows(X)
        values, norms = np.empty(len(targets)), np.empty(len(targets))
        factor = math.factorial(derivative)
        for start in range(0, len(targets), _DIRECT_BATCH):
            batch = slice(start, start + _DIRECT_BATCH)
            local = self.surface.fitter.fit(targets[batch], derivative + 1)
            values[batch] = np.where(local.seen[:, -1], factor * local.estimates[:, -1], np.nan)
            if with_norms:
                norms[batch] = factor**2 * self.inference.local_norms(local)
        return values[places], norms[places] if with_norms else norms[:0]
