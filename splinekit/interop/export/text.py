"""An equation for people to read."""

import math
from collections.abc import Iterator

from splinekit.interop.export.equation import Curve, Equation, Input, Part

_MEANS = {
    "identity": "eta",
    "log": "exp(eta)",
    "logit": "1 / (1 + exp(-eta))",
    "probit": "Phi(eta), the normal distribution function",
    "cloglog": "1 - exp(-exp(eta))",
    "inverse": "1 / eta",
    "sqrt": "eta^2",
}


def write_text(equation: Equation) -> str:
    """Return the sum, and then each function in it."""
    terms: list[str] = []
    sections: list[str] = []
    for part in equation.parts:
        first = part.values[0]
        reads = [first.x if isinstance(first, Curve) else None, part.factor]
        term = _number(first) if not isinstance(first, Curve) else ""
        if any(reads):
            term = f"f{len(sections) + 1}({', '.join(_name(x) for x in reads if x)})"
            sections.append("\n".join([f"{term}, from {_quoted(part.name)}:", *_lines(part)]))
        if part.multiplier is not None:
            term += f" {_less(_name(part.multiplier), part.origin)}"
        terms.append(term)
    head = [f"mean = {_MEANS[equation.family.link_name]}", f"eta = {_sum(terms)}"]
    head += [
        f"{_name(x)} is in days{' since 1970-01-01 UTC' * (x.kind == 'date')}."
        for x in equation.inputs
        if x.kind in ("date", "span")
    ]
    return "\n\n".join(["\n".join(head), *sections]) + "\n"


def _number(value: float) -> str:
    return f"{value + 0.0:.12g}"


def _quoted(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _name(x: Input) -> str:
    return x.given or (x.label if x.label.isidentifier() else repr(x.label))


def _sum(terms: list[str]) -> str:
    return terms[0] + "".join(
        f" - {own[1:]}" if own[0] == "-" else f" + {own}" for own in terms[1:]
    )


def _less(x: str, origin: float) -> str:
    return f"({_sum([x, _number(-origin)])})" if origin else x


def _lines(part: Part) -> Iterator[str]:
    if part.factor is None:
        assert isinstance(part.values[0], Curve)
        yield from _pieces(part.values[0], "  ")
        return
    for level, value in zip(part.levels, part.values, strict=True):
        heading = f"  if {_name(part.factor)} is {level!r}:"
        if isinstance(value, Curve):
            yield from (heading, *_pieces(value, "    "))
        else:
            yield f"{heading} {_number(value)}"
    yield f"  otherwise: {'0' if part.is_random else 'missing'}"


def _pieces(curve: Curve, indent: str) -> Iterator[str]:
    x, span = _name(curve.x), curve.period or curve.domain
    if curve.period is not None:
        yield f"{indent}repeats with the period {_number(curve.period[1] - curve.period[0])}"
    low, high = span or (-math.inf, math.inf)
    ends = [low, *curve.ends.tolist(), high]
    for k, (origin, coef) in enumerate(zip(curve.origins, curve.coef, strict=True)):
        start = "" if math.isinf(ends[k]) else f"{_number(ends[k])} <= "
        sign = "<=" if curve.domain and k == len(curve.ends) else "<"
        stop = "" if math.isinf(ends[k + 1]) else f" {sign} {_number(ends[k + 1])}"
        powers = ["", *(f" {_less(x, origin)}{f'^{j}' * (j > 1)}" for j in range(1, len(coef)))]
        terms = [_number(own) + power for own, power in zip(coef, powers, strict=True) if own]
        yield f"{indent}for {start or ('' if stop else 'any ')}{x}{stop}: {_sum(terms or ['0'])}"
