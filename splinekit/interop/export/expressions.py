"""An equation as one expression: in SQL, or as a spreadsheet's formula."""

import re
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from splinekit._core.options import brief
from splinekit._core.types import Floats
from splinekit.bases.tails import moved
from splinekit.data.factors import Level
from splinekit.interop.export.equation import Curve, Equation, Input, Part, valid_range

#: A longer sum is bracketed in halves, as parsers limit how deep a chain may be.
_LONGEST_SUM = 32


class Expression:
    """What the two languages share. Parts are written so that they bind as tightly as products."""

    #: The inverse links, with {} for eta in brackets.
    means: ClassVar[dict[str, str]] = {
        "identity": "{}",
        "log": "EXP({})",
        "logit": "1/(1+EXP(-{}))",
        "cloglog": "1-EXP(-EXP({}))",
        "inverse": "1/{}",
        "sqrt": "POWER({},2)",
    }
    missing: ClassVar[str]
    floor: ClassVar[str]

    @classmethod
    def write(cls, equation: Equation) -> str:
        """Return the whole text."""
        own, link = cls(), equation.family.link_name
        if link not in cls.means:
            raise ValueError(
                f"link={link!r} needs the normal distribution, which SQL lacks. Fit with "
                "link='logit', or export to 'python' or 'excel'."
            )
        eta, (low, high) = (
            own.total([own.part(part) for part in equation.parts]),
            valid_range(equation.family),
        )
        mean = eta if link == "identity" else cls.means[link].format(f"({eta})")
        for sign, limit in (("<", low), (">", high)):
            if limit is not None:
                mean = own.branch(f"{eta}{sign}{own.number(limit)}", cls.missing, mean)
        tests = [own.is_missing(x) for x in equation.inputs]
        return own.finish(own.branch(own.any_of(tests), cls.missing, mean) if tests else mean)

    def number(self, value: float) -> str:
        """Write a floating-point number."""
        raise NotImplementedError

    def column(self, x: Input) -> str:
        """Write a column as it is."""
        raise NotImplementedError

    def numeric(self, x: Input) -> str:
        """Write a column as a floating-point number."""
        return self.column(x)

    def is_missing(self, x: Input) -> str:
        """Write the test for a missing value."""
        raise NotImplementedError

    def any_of(self, tests: list[str]) -> str:
        """Write the test that any of several holds."""
        raise NotImplementedError

    def branch(self, test: str, if_so: str, if_not: str) -> str:
        """Write a choice between two values."""
        raise NotImplementedError

    def by_level(self, part: Part, values: list[str]) -> str:
        """Write the value of a row's level."""
        raise NotImplementedError

    def finish(self, text: str) -> str:
        """Check and complete the whole expression."""
        return text

    def total(self, terms: Sequence[str]) -> str:
        """Write a sum, without brackets around it."""
        if len(terms) > _LONGEST_SUM:
            half = len(terms) // 2
            return f"({self.total(terms[:half])})+({self.total(terms[half:])})"
        return terms[0] + "".join(own if own[0] == "-" else f"+{own}" for own in terms[1:])

    def less(self, x: str, origin: float) -> str:
        """Write x - origin."""
        return f"({self.total([x, self.number(-origin)])})" if origin else x

    def part(self, part: Part) -> str:
        """Write one part of the sum."""
        values = [
            self.curve(own) if isinstance(own, Curve) else self.number(own) for own in part.values
        ]
        text = values[0] if part.factor is None else self.by_level(part, values)
        if part.multiplier is None:
            return text
        return f"{text}*{self.less(self.numeric(part.multiplier), part.origin)}"

    def curve(self, curve: Curve) -> str:
        """Write a curve."""
        x = self.numeric(curve.x)
        if curve.period is not None:
            length = self.number(curve.period[1] - curve.period[0])
            x = f"({x}-{length}*{self.floor}({self.less(x, curve.period[0])}/{length}))"
        text = self.pieces(curve, x, 0, len(curve.origins))
        if curve.domain is None:
            return text if len(curve.origins) > 1 else f"({text})"
        low, high = map(self.number, curve.domain)
        return self.branch(self.any_of([f"{x}<{low}", f"{x}>{high}"]), self.missing, text)

    def pieces(self, curve: Curve, x: str, start: int, stop: int) -> str:
        """Write some neighbouring pieces, which are found by bisection."""
        if stop - start == 1:
            return self.polynomial(curve.coef[start], x, float(curve.origins[start]))
        middle = (start + stop) // 2
        below, above = self.pieces(curve, x, start, middle), self.pieces(curve, x, middle, stop)
        return self.branch(self.is_below(x, float(curve.ends[middle - 1])), below, above)

    def is_below(self, x: str, end: float) -> str:
        """Write the test that x is before a piece's end."""
        return f"{x}<{self.number(end)}"

    def polynomial(self, coef: Floats, x: str, origin: float) -> str:
        """Write Horner's scheme. Even a constant reads x, so that a bad x spoils the result."""
        highest = max(np.flatnonzero(coef).max(initial=0), 1)
        coef, step = np.append(coef, 0.0), self.less(x, origin)
        text = self.number(coef[highest])
        for power in range(highest - 1, -1, -1):
            text = self.total([f"{text}*{step}", *[self.number(coef[power])] * bool(coef[power])])
            text = f"({text})" if power else text
        return text


class Sql(Expression):
    """Standard SQL, with every number in floating point."""

    missing, floor = "NULL", "FLOOR"

    def number(self, value: float) -> str:
        """Write an exponent, which marks a literal as floating-point."""
        text = repr(float(value) + 0.0)
        return text if "e" in text else f"{text}e0"

    def column(self, x: Input) -> str:
        """Quote the label."""
        return self._quoted(x.label, '"') if x.given is None else f"({x.given})"

    def numeric(self, x: Input) -> str:
        """Cast the column, which may hold integers or booleans."""
        return f"CAST({self.column(x)} AS DOUBLE PRECISION)"

    def is_missing(self, x: Input) -> str:
        """Test for NULL."""
        return f"{self.column(x)} IS NULL"

    def any_of(self, tests: list[str]) -> str:
        """Join the tests with OR."""
        if len(tests) > _LONGEST_SUM:
            half = len(tests) // 2
            return f"({self.any_of(tests[:half])}) OR ({self.any_of(tests[half:])})"
        return " OR ".join(tests)

    def branch(self, test: str, if_so: str, if_not: str) -> str:
        """Write CASE."""
        return f"CASE WHEN {test} THEN {if_so} ELSE {if_not} END"

    def by_level(self, part: Part, values: list[str]) -> str:
        """Write CASE on the factor."""
        assert part.factor is not None
        pairs = zip(map(self._level, part.levels), values, strict=True)
        cases = " ".join(f"WHEN {level} THEN {value}" for level, value in pairs)
        otherwise = self.number(0) if part.is_random else self.missing
        return f"CASE {self.column(part.factor)} {cases} ELSE {otherwise} END"

    def _level(self, level: Level) -> str:
        if isinstance(level, str):
            return self._quoted(level, "'")
        return self.number(level) if isinstance(level, float) else str(level).upper()

    def _quoted(self, text: str, quote: str) -> str:
        if "\0" in text:
            raise ValueError(f"{text!r} holds a NUL character, which SQL cannot. Rename it.")
        return quote + text.replace(quote, 2 * quote) + quote


class Spreadsheet(Expression):
    """A formula of Excel's, with commas between arguments and 15 digits in numbers."""

    means: ClassVar[dict[str, str]] = Expression.means | {
        "probit": "NORMSDIST({})",
        "logit": "1/(1+EXP(MIN(-{},700)))",
        "cloglog": "1-EXP(-EXP(MIN({},700)))",
    }
    missing, floor = "NA()", "INT"
    _MOST_CHARACTERS, _LONGEST_TEXT, _DIGITS = 8192, 255, 15

    def number(self, value: float) -> str:
        """Write the digits that a spreadsheet reads."""
        return f"{value + 0.0:.{self._DIGITS}G}" if abs(value) > 1e-307 else "0"

    def column(self, x: Input) -> str:
        """Name a cell: by default that of the column's place in row 2, below the headings."""
        if x.given is not None:
            given = x.given.removeprefix("=")
            return given if re.fullmatch(r"[\w$.!]+", given) else f"({given})"
        letters, rest = "", x.position + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}2"

    def is_missing(self, x: Input) -> str:
        """Test for an empty cell, which counts as 0, and for text, which sorts after numbers."""
        cell = self.column(x)
        return f'{cell}=""' if "factor" in x.kind else f'{cell}="",ISTEXT({cell})'

    def any_of(self, tests: list[str]) -> str:
        """Write OR."""
        return f"OR({','.join(tests)})"

    def branch(self, test: str, if_so: str, if_not: str) -> str:
        """Write IF."""
        return f"IF({test},{if_so},{if_not})"

    def is_below(self, x: str, end: float) -> str:
        """Keep a bound in its own piece, where the next starts only a rounding error later."""
        is_closed = float(self.number(end)) == np.nextafter(end, -np.inf) and end != 0
        return f"{x}{'<=' if is_closed else '<'}{self.number(end)}"

    def polynomial(self, coef: Floats, x: str, origin: float) -> str:
        """Expand about the origin as it will be read."""
        rounded = float(self.number(origin))
        return super().polynomial(moved(coef, rounded - origin), x, rounded)

    def by_level(self, part: Part, values: list[str]) -> str:
        """Write a sum of tests, which unlike nested ones has no limit."""
        assert part.factor is not None
        tests = [self._is_level(self.column(part.factor), level) for level in part.levels]
        pairs = zip(tests, values, strict=True)
        total = self.total([self.branch(test, value, "0") for test, value in pairs])
        if part.is_random:
            return f"({total})"
        return self.branch(
            f"{self.total([f'({test})' for test in tests])}+0>0", total, self.missing
        )

    def _is_level(self, cell: str, level: Level) -> str:
        if isinstance(level, bool):
            return f"{cell}={str(level).upper()}()"
        if isinstance(level, str) and len(level) <= self._LONGEST_TEXT and "\0" not in level:
            quoted = '"' + level.replace('"', '""') + '"'
            broken = re.sub(r"[\x01-\x1f]", lambda own: f'"&CHAR({ord(own[0])})&"', quoted)
            return f"EXACT({cell},{broken})"
        if isinstance(level, str) or (isinstance(level, int) and abs(level) >= 10**self._DIGITS):
            raise ValueError(
                f"The level {brief(level)} is past a spreadsheet's limits of {self._LONGEST_TEXT} "
                f"characters and {self._DIGITS} digits. Give the levels shorter names."
            )
        return f"{cell}={self.number(level)}"

    def finish(self, text: str) -> str:
        """Refuse a formula that Excel would."""
        if len(text) >= self._MOST_CHARACTERS:
            raise ValueError(
                f"The formula has {len(text):,} characters, past Excel's limit of "
                f"{self._MOST_CHARACTERS:,}. Fit with fewer knots or levels, or export to 'sql'."
            )
        return f"={text}"
