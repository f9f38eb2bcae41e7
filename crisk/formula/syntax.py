"""The text of a formula, taken apart. Nothing here looks at data."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from crisk.errors import DataError

TIME = "_t"
_SHAPE = "Write 'Surv(time, event) ~ x + z', or 'Surv(entry, time, event) ~ x + z'."


@dataclass(frozen=True)
class RightSide:
    """The right side of a formula, as pieces of Python code.

    `terms` holds each term as its factors. `strata` holds every variable inside strata(),
    also where that is part of an interaction.
    """

    terms: tuple[tuple[str, ...], ...] = ()
    strata: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    offset: tuple[str, ...] = ()
    intercept: bool = True

    @property
    def factors(self) -> list[str]:
        """The distinct factors of the terms, in order."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))


def parse_code(code: str) -> ast.expr:
    """Parse one piece of a formula as a Python expression."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        hint = (
            "Write C(x) for as.factor(x)."
            if "factor(" in code
            else "Pieces of a formula are Python; write Q('age (years)') for an odd column name."
        )
        raise DataError(f"Cannot read {code.strip()!r} in the formula. {hint}") from None


def called(code: str) -> str | None:
    """The name of the function that a piece of code calls, if that is all it does."""
    node = parse_code(code)
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def names_in(code: str) -> set[str]:
    """The names that a piece of code mentions."""
    return set(re.findall(r"\w+", code))


def split(formula: str) -> tuple[str, str]:
    """Split a formula at its tilde."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string, not {type(formula).__name__}. {_SHAPE}")
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[~()\[\]]""", formula):
        depth += (token[0] in "([") - (token[0] in ")]")
        if token[0] == "~" and depth == 0 and formula[: token.start()].strip():
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    raise DataError(
        f"The formula {formula!r} needs an outcome, a '~' and matched brackets. {_SHAPE} "
        "Use '~ 1' for no covariates."
    )


def parse_left(left: str) -> dict[str, str]:
    """Name the pieces of the outcome: time, and perhaps entry and status; or two bounds."""
    node = parse_code(left)
    if called(left) == "Interval":
        assert isinstance(node, ast.Call)
        if len(node.args) != 2 or node.keywords:
            raise DataError(f"Cannot read the outcome {left!r}. Write Interval(lower, upper).")
        return {"lower": ast.unparse(node.args[0]), "upper": ast.unparse(node.args[1])}
    if called(left) != "Surv":
        return {"time": left}
    assert isinstance(node, ast.Call)
    named = {keyword.arg: keyword.value for keyword in node.keywords}
    pieces = node.args + [named.pop(k) for k in ("entry", "time", "time2", "event") if k in named]
    if named or len(pieces) not in (2, 3) or (node.args and "entry=" in ast.unparse(node)):
        raise DataError(f"Cannot read the outcome {left!r}. {_SHAPE}")
    roles = ("entry", "time", "status")[-len(pieces) :]
    return {role: ast.unparse(piece) for role, piece in zip(roles, pieces, strict=True)}


def _check_powers(node: Any) -> None:
    """In patsy x**2 is plain x, which is never what was meant."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        name = node.args[0].token.extra
        raise DataError(f"In a formula {name}**2 means plain {name}. Write I({name}**2).")
    if node.type == "PYTHON_EXPR" and node.token.extra == ".":
        raise DataError("A formula cannot use '.' for all columns. List them: 'x + z'.")
    for part in node.args:
        _check_powers(part)


@lru_cache(maxsize=256)
def parse_right(right: str) -> RightSide:
    """Expand the right side with patsy, and set strata(), cluster() and offset() apart."""
    try:
        if "**" in right or "." in right:
            _check_powers(parse_formula(right))
        description = patsy.ModelDesc.from_formula(right)
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(f"Cannot read the formula's right side: {error}") from None
    if description.lhs_termlist:
        raise DataError(f"The formula has more than one '~'. {_SHAPE}")
    special: dict[str, list[str]] = {"strata": [], "cluster": [], "offset": []}
    terms = []
    for term in description.rhs_termlist:
        codes = tuple(factor.code for factor in term.factors)
        kinds = [called(code) or "" for code in codes]
        for code, kind in zip(codes, kinds, strict=True):
            if kind in special:
                special[kind] += _arguments(code, kind, alone=len(codes) == 1)
        if not set(kinds) <= set(special):
            terms.append(codes)
    strata, cluster, offset = (tuple(dict.fromkeys(codes)) for codes in special.values())
    return RightSide(
        tuple(terms), strata, cluster, offset, patsy.INTERCEPT in description.rhs_termlist
    )


def _arguments(code: str, kind: str, alone: bool) -> list[str]:
    node = parse_code(code)
    assert isinstance(node, ast.Call)
    if node.keywords or not node.args or (kind != "strata" and len(node.args) > 1):
        raise DataError(f"Cannot read {code!r}. Write strata(a, b), cluster(id) or offset(z).")
    if kind != "strata" and not alone:
        raise DataError(f"{code} cannot be part of an interaction. Add it with '+'.")
    return [ast.unparse(argument) for argument in node.args]
