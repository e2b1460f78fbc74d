"""A fit's mean as a sum of polynomial pieces, which every language writes in its own way."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.coefficients import read_coefficients
from splinekit._core.labels import suggestion
from splinekit._core.options import brief, is_integer
from splinekit._core.transformer import Transformer
from splinekit._core.types import Data, Floats
from splinekit.bases.tails import moved
from splinekit.data.factors import Level
from splinekit.data.schema import Schema, Variable
from splinekit.fitting.families.family import Family
from splinekit.smoothers.additive_fit import AdditiveFit
from splinekit.smoothers.one_term_fit import OneTermFit
from splinekit.terms.blocks import Block, raw_slices
from splinekit.terms.design import Design


@dataclass(frozen=True)
class Input:
    """A column of the table."""

    label: str
    #: Its place in the table. A smoother's covariates follow its X.
    position: int
    is_labelled: bool
    #: "factor", "timed factor", "number", "date", "span" or "unknown".
    kind: str
    #: What the caller has asked to be written for it.
    given: str | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """Piece k is the sum of coef[k, j] (x - origins[k])^j. Each but the last stops at ends[k]."""

    x: Input
    ends: Floats
    origins: Floats
    coef: Floats
    #: x is first moved into the `period`. Outside the `domain`, the curve is missing.
    period: tuple[float, float] | None
    domain: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Part:
    """A number or a curve, or one for each level of a factor; perhaps times a column."""

    name: str
    values: Sequence[float | Curve]
    factor: Input | None = None
    levels: Sequence[Level] = ()
    #: Whether a new level adds 0. Otherwise the result is missing.
    is_random: bool = False
    multiplier: Input | None = None
    origin: float = 0.0


@dataclass(frozen=True)
class Equation:
    """The mean is the family's inverse link of the sum of the parts."""

    parts: list[Part]
    family: Family

    @property
    def inputs(self) -> list[Input]:
        """The columns that are read, each once."""
        found = [own for part in self.parts for own in (part.factor, part.multiplier) if own]
        found += [part.values[0].x for part in self.parts if isinstance(part.values[0], Curve)]
        return sorted({own.position: own for own in found}.values(), key=lambda own: own.position)


_IDENTITY = Family("gaussian", "identity")
#: What some kinds of column held, and what an expression for them must give.
_NEEDED = {
    "date": ("dates", "days since 1970-01-01 UTC"),
    "span": ("time spans", "days"),
    "timed factor": ("times as levels", "their text, as the language 'text' lists it"),
}


def equation_of(fitted: Any, coef: Data, names: Any, needs_days: bool) -> Equation:
    """Read any of the objects that `export` takes."""
    learned = fitted._check_fitted() if hasattr(fitted, "_check_fitted") else None
    if not (isinstance(fitted, Transformer) or isinstance(learned, AdditiveFit | OneTermFit)):
        raise TypeError(
            f"fitted is {brief(fitted)}. Pass a fitted PenalizedSpline or AdditiveModel, or a "
            "transformer or Design with coef."
        )
    if isinstance(fitted, Transformer) == (coef is None):
        raise ValueError("coef is needed for a transformer or Design, and only for those.")
    inputs = _named(_inputs_of(fitted), names, needs_days)
    if isinstance(learned, AdditiveFit | OneTermFit):
        return _of_fit(learned, inputs, type(fitted).__name__)
    values = read_coefficients(coef, None, fitted.get_feature_names_out())[0]
    if isinstance(fitted, Design):
        layout = fitted._check_fitted().layout
        titles = [("intercept", *layout.term_names)[owner + 1] for owner in layout.owners]
        raw, variables = fitted._raw_coef(values), layout.schema.variables
        return Equation(_parts(layout.blocks, titles, raw, 0.0, inputs, variables), _IDENTITY)
    curves = _curves(fitted._in_float64()._polynomials(values), inputs, type(fitted).__name__)
    return Equation([Part(f"f({own.x.label})", [own]) for [own] in curves], _IDENTITY)


def _of_fit(learned: AdditiveFit | OneTermFit, inputs: list[Input], owner: str) -> Equation:
    if learned.needs_offset:
        raise ValueError(
            "The fit has an offset that is no named column, so the text could not find it. Fit an "
            "AdditiveModel whose offset names a column of X."
        )
    predictor = learned.predictor
    if isinstance(learned, AdditiveFit):
        layout = learned.layout
        titles = [("intercept", *layout.term_names)[owner + 1] for owner in layout.owners]
        variables = layout.schema.variables
    else:
        titles = [owner] + ["covariates"] * (len(predictor.blocks) - 1)
        variables = (
            Variable(0, 0, "", "number"),
        ) * learned.columns.size + learned.covariates.variables
    parts = _parts(predictor.blocks, titles, predictor.coef, predictor.level, inputs, variables)
    parts += [Part("offset", [1.0], multiplier=own) for own in inputs[len(variables) :]]
    return Equation(parts, predictor.family)


def _inputs_of(fitted: Any) -> list[Input]:
    """Return the columns of the model's table in their order, and then the offset's."""
    learned = fitted._check_fitted()
    if hasattr(learned, "layout"):
        offset = getattr(learned, "offset_column", None)
        return [*_read_by(learned.layout.schema), *(_read_by(offset) if offset else ())]
    columns = learned.columns
    inputs = [
        Input(label, j, columns.names is not None, columns.kind(j).name)
        for j, label in enumerate(columns.names_or_default())
    ]
    if isinstance(learned, OneTermFit):
        inputs += _read_by(learned.covariates, "covariate", columns.size)
    return inputs


def _read_by(schema: Schema, stem: str = "x", start: int = 0) -> Iterator[Input]:
    labels, is_labelled = schema.columns.names_or_default(stem), schema.columns.names is not None
    for own in schema.variables:
        kind = "timed factor" if own.has_timed_levels else own.kind
        yield Input(labels[own.position], start + own.position, is_labelled, kind)


def _named(inputs: list[Input], names: Any, needs_days: bool) -> list[Input]:
    """Give the inputs what `names` says of them."""
    names, labels, given = {} if names is None else names, [own.label for own in inputs], {}
    if not isinstance(names, Mapping) or not all(isinstance(v, str) and v for v in names.values()):
        raise TypeError(f"names must be a dict of text by column; got {brief(names)}.")
    for key, text in names.items():
        matches = [own for own in inputs if own.label == str(key)]
        matches = matches or [own for own in inputs if is_integer(key) and own.position == key]
        if not matches:
            raise ValueError(
                f"names has {key!r}, which the fit does not read. Use one of "
                f"{brief(labels)}.{suggestion(key, labels)}"
            )
        given[matches[0].position] = text
    for own in inputs if needs_days else ():
        if own.kind in _NEEDED and own.position not in given:
            held, wanted = _NEEDED[own.kind]
            raise ValueError(
                f"Column {own.label!r} held {held}, which each language keeps in its own way. Pass "
                f"names={{{own.label!r}: ...}} with an expression that gives {wanted}."
            )
    return [dataclasses.replace(own, given=given.get(own.position)) for own in inputs]


def _parts(
    blocks: Sequence[Block],
    titles: Sequence[str],
    raw: Floats,
    constant: float,
    inputs: list[Input],
    variables: Sequence[Variable],
) -> list[Part]:
    """Write each block, with all their constants in a first part."""
    parts = []
    for block, title, place in zip(blocks, titles, raw_slices(blocks), strict=True):
        basis, coef = block.basis, raw[place]
        if basis.factor is not None:
            parts.append(
                Part(title, coef.tolist(), inputs[basis.factor], variables[basis.factor].levels)
            )
        elif basis.is_linear:
            constant += float(basis.constant_of(coef))
            pairs = zip(basis.inputs, coef.tolist(), strict=True)
            parts += [Part(title, [slope], multiplier=inputs[j]) for j, slope in pairs]
        elif not block.inputs:
            constant += float(coef[0])
        else:
            pieces = basis.polynomials(np.ascontiguousarray(coef.reshape(block.n_levels, -1).T))
            own = [inputs[j] for j in basis.inputs]
            factor = None
            levels: Sequence[Level] = ()
            if block.group is not None:
                factor, levels = inputs[block.group], variables[block.group].levels
            multiplier = None if block.multiplier is None else inputs[block.multiplier]
            for values in _curves(pieces, own, title) if own else [coef.tolist()]:
                parts.append(
                    Part(title, values, factor, levels, block.is_random, multiplier, block.origin)
                )
    return [Part("constant", [constant])] * bool(constant or not parts) + parts


def _curves(pieces: list[Any], inputs: list[Input], title: str) -> list[list[Curve]]:
    """Turn SciPy's pieces for each input into a curve for each level."""
    if not pieces:
        raise ValueError(
            f"{title} has no polynomial pieces, so it cannot be exported. Only curves of one "
            "column, on splinekit's own bases, have them: a surface has not."
        )
    found = []
    for own, x in zip(pieces, inputs, strict=True):
        series, origins = own.c[::-1].reshape(*own.c.shape[:2], -1).copy(), own.x[:-1].copy()
        if len(origins) > 1 and own.extrapolate is True and not series[2:, 0].any():
            # A line that continues the curve to the left starts from the bound, where it ends.
            series[:, 0], origins[0] = moved(series[:, 0], origins[1] - origins[0]), origins[1]
        if not np.isfinite(series).all():
            raise ValueError(f"{title} has pieces that are beyond float64. Rescale its column.")
        span = (float(own.x[0]), float(own.x[-1]))
        period, domain = (span if own.extrapolate == rule else None for rule in ("periodic", False))
        found.append([Curve(x, own.x[1:-1], origins, coef, period, domain) for coef in series.T])
    return found


def valid_range(family: Family) -> tuple[float | None, float | None]:
    """Return the least and the greatest eta that have a mean, where there are such limits."""
    low, high = family.eta_range
    return (low if math.isfinite(low) else None), (high if math.isfinite(high) else None)
