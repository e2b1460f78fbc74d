"""An equation as the source of a Python function."""

from splinekit.interop.export.equation import Curve, Equation, Input, Part, valid_range

_MEANS = {
    "identity": "eta",
    "log": "_exp(eta)",
    "logit": "1 / (1 + _exp(-eta))",
    "probit": "math.erfc(-eta / math.sqrt(2)) / 2",
    "cloglog": "-math.expm1(-_exp(eta))",
    "inverse": "1 / eta if eta else math.nan",
    "sqrt": "eta * eta",
}

_HELPERS = '''import math


def _is_missing(value):
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value.
        return True


def _level(value):
    """Return a level. One that is no text or number, such as an interval, goes by its text."""
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, str) or hasattr(value, "__float__") else str(value)


def _exp(value):
    return math.exp(min(max(value, -300), 300))


def _curve(pieces, x):
    """Evaluate pieces (start, origin, coefficients from the highest power of x - origin down)."""
    low, high = 0, len(pieces)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if x < pieces[middle][0] else (middle, high)
    _, origin, coefficients = pieces[low]
    value = 0.0
    for coefficient in coefficients:
        value = value * (x - origin) + coefficient
    return value
'''


def write_python(equation: Equation) -> str:
    """Return a module that defines predict(row), and imports only math."""
    inputs, tables = equation.inputs, []
    body = [f"{_variable(x)} = {_read(x)}" for x in inputs]
    if inputs:
        listed = ", ".join(map(_variable, inputs))
        body += [f"if any(map(_is_missing, [{listed}])):", "    return math.nan"]
    body.append("eta = 0.0")
    for k, part in enumerate(equation.parts):
        if part.factor is not None or isinstance(part.values[0], Curve):
            tables.append(f"_TABLE_{k} = {_table(part)}")
        body += _statements(part, f"_TABLE_{k}")
    low, high = valid_range(equation.family)
    tests = ["math.isnan(eta)"] + [f"eta < {low}"] * (low is not None)
    tests += [f"eta > {high}"] * (high is not None)
    body += [f"if {' or '.join(tests)}:", "    return math.nan"]
    body.append(f"return {_MEANS[equation.family.link_name]}")
    function = "\n    ".join(["def predict(row):", '"""Return the mean for one row."""', *body])
    return "\n\n".join([_HELPERS, *(f"{table}\n" for table in tables), function]) + "\n"


def _variable(x: Input) -> str:
    return f"x{x.position}"


def _read(x: Input) -> str:
    if x.given is not None:
        return f"row[{x.given!r}]" if x.given.isidentifier() else f"({x.given})"
    if x.is_labelled:
        return f"row[{x.label!r}]"
    return f"row[{x.label!r} if {x.label!r} in getattr(row, 'keys', tuple)() else {x.position}]"


def _value(value: float | Curve, indent: str) -> str:
    if not isinstance(value, Curve):
        return repr(value)
    rows = zip(
        [None, *value.ends.tolist()],
        value.origins.tolist(),
        value.coef[:, ::-1].tolist(),
        strict=True,
    )
    return "[\n" + "".join(f"{indent}    {row!r},\n" for row in rows) + f"{indent}]"


def _table(part: Part) -> str:
    if part.factor is None:
        return _value(part.values[0], "")
    pairs = zip(part.levels, part.values, strict=True)
    return "{\n" + "".join(f"    {level!r}: {_value(own, '    ')},\n" for level, own in pairs) + "}"


def _statements(part: Part, table: str) -> list[str]:
    """Write what adds one part to eta."""
    first, lines = part.values[0], [f"# {part.name!r}"]
    level = "" if part.factor is None else f"_level({_variable(part.factor)})"
    text = f"{table}[{level}]" if level else table if isinstance(first, Curve) else repr(first)
    if isinstance(first, Curve):
        x = f"float({_variable(first.x)})"
        if first.domain is not None:
            lines += [
                f"if not {first.domain[0]!r} <= {x} <= {first.domain[1]!r}:",
                "    return math.nan",
            ]
        if first.period is not None:
            low, high = first.period
            x = f"{x} if {low!r} <= {x} < {high!r} else {low!r} + ({x} - {low!r}) % {high - low!r}"
        text = f"_curve({text}, {x})"
    if part.multiplier is not None:
        x = f"float({_variable(part.multiplier)})"
        text += f" * ({x} - {part.origin!r})" if part.origin else f" * {x}"
    if level:
        text += f" if {level} in {table} else {'0.0' if part.is_random else 'math.nan'}"
    return [*lines, f"eta += {text}"]
