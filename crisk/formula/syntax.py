"""The text of a formula, taken apart. Nothing here looks at data."""

import ast
import keyword
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any, TypeVar

import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from crisk.errors import DataError

TIME = "_t"
MAX_COLUMNS = 10_000
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_DOT = re.compile(rf"""{_QUOTED}|(?<![\w.)\]'"])(\.)(?![\w.])""")
_Node = TypeVar("_Node")
_SHAPE = "Write 'Surv(time, event) ~ x + z', or 'Surv(entry, time, event) ~ x + z'."


@dataclass(frozen=True)
class RightSide:
    """The right side of a formula, as pieces of Python code.

    `terms` holds each term as its factors. `strata` holds every variable inside strata(),
    also where that is part of an interaction. `removed` holds the factors after a minus sign.
    """

    terms: tuple[tuple[str, ...], ...] = ()
    strata: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    offset: tuple[str, ...] = ()
    intercept: bool = True
    removed: tuple[str, ...] = ()

    @property
    def factors(self) -> list[str]:
        """The distinct factors of the terms, in order."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))


def unquote(code: str) -> str:
    """Write the names in backticks as patsy does."""

    def written(token: re.Match[str]) -> str:
        name = token[0][1:-1]
        if token[0][0] != "`":
            return token[0]
        return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"

    return re.sub(_QUOTED, written, code)


def has_dot(right: str) -> bool:
    """Whether a right side uses '.' for all other columns."""
    return any(token[1] for token in _DOT.finditer(right))


def fill_dot(right: str, codes: Iterable[str]) -> str:
    """Put these terms in place of each '.'."""
    return _DOT.sub(lambda token: f"({' + '.join(codes)})" if token[1] else token[0], right)


def unquoted_names(code: str, columns: Iterable[object]) -> Iterator[tuple[str, bool]]:
    """The columns, such as 'm-spike', that stand in the code where they will be read as code.

    With each comes whether it is a term of its own, outside any call.
    """
    text = re.sub(_QUOTED, "''", code)
    for name in columns:
        if not isinstance(name, str) or name not in text or not re.search(r"[^\W\d]", name):
            continue
        if name.strip().replace(".", "_").isidentifier():
            continue
        if found := re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text):
            calls: list[bool] = []
            for bracket in re.finditer(r"\w?[(\[]|[)\]]", text[: found.start()]):
                calls = calls[:-1] if bracket[0] in ")]" else [*calls, len(bracket[0]) > 1]
            yield name, not any(calls)


def too_long(code: str) -> DataError:
    """The error for code that is nested too deeply to be read."""
    return DataError(
        f"The formula is too long or too deeply nested near {code[:60]!r}. "
        "Compute that term as a column of the data."
    )


def _balanced(parts: list[_Node], add: Callable[[_Node, _Node], _Node]) -> _Node:
    """Add up in halves: a chain of hundreds would exhaust the stack of whatever walks it."""
    half = len(parts) // 2
    return add(_balanced(parts[:half], add), _balanced(parts[half:], add)) if half else parts[0]


class _BalancedSums(ast.NodeTransformer):
    """Balances long sums in Python code."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        parts: list[ast.expr] = []
        first: ast.expr = node
        while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Add | ast.Sub):
            negated = isinstance(first.op, ast.Sub)
            parts.append(ast.UnaryOp(ast.USub(), first.right) if negated else first.right)
            first = first.left
        if len(parts) < 100:
            return self.generic_visit(node)
        return _balanced([first, *parts[::-1]], lambda a, b: ast.BinOp(a, ast.Add(), b))


def parse_code(code: str) -> ast.expr:
    """Parse one piece of a formula as a Python expression."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
        return _BalancedSums().visit(tree) if len(code) > 200 else tree
    except (RecursionError, MemoryError):
        raise too_long(code) from None
    except (SyntaxError, ValueError):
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
    depth = 0
    for token in re.finditer(rf"{_QUOTED}|[~()\[\]]", formula):
        depth += (token[0] in "([") - (token[0] in ")]")
        if token[0] == "~" and depth == 0 and formula[: token.start()].strip():
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    raise DataError(
        f"The formula {formula!r} needs an outcome, a '~' and matched brackets. {_SHAPE} "
        "Use '~ 1' for no covariates."
    )


def parse_left(left: str) -> dict[str, str]:
    """Name the pieces of the outcome: time, and perhaps entry and status; or two bounds."""
    node = parse_code(left := unquote(left))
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


def _walk(node: Any) -> Iterator[Any]:
    yield node
    for part in node.args:
        yield from _walk(part)


def _shallow(node: Any) -> Any:
    """Patsy's tree with its long runs of + and - balanced. 0 and 1 keep their places."""
    steps = []
    while node.type in ("+", "-") and len(node.args) == 2:
        steps.append((node, _shallow(node.args[1])))
        node = node.args[0]
    tree = ParseNode(node.type, node.token, [*map(_shallow, node.args)], node.origin)

    def kind(step: tuple[Any, Any]) -> tuple[str, bool]:
        return step[0].type, not any(each.type in ("ZERO", "ONE") for each in _walk(step[1]))

    def joined(sign: str, left: Any, right: Any) -> Any:
        return ParseNode(sign, steps[0][0].token, [left, right], steps[0][0].origin)

    for (sign, plain), run in groupby(reversed(steps), kind):
        parts = [part for _, part in run]
        for part in [_balanced(parts, lambda a, b: joined("+", a, b))] if plain else parts:
            tree = joined(sign, tree, part)
    return tree


def _count_terms(node: Any) -> int:
    """At most how many terms a tree expands to."""
    if len(node.args) < 2:
        return _count_terms(node.args[0]) if node.args else 1
    left, right = map(_count_terms, node.args)
    if node.type == "**":
        power = str(node.args[1].token.extra)
        orders = range(1, min(int(power) if power.isdigit() else 1, left, 20) + 1)
        return sum(math.comb(left, order) for order in orders)
    products = {"-": left, ":": left * right, "*": left + right + left * right}
    return products.get(node.type, left + right)


def _check_tree(tree: Any) -> None:
    for node in _walk(tree):
        # In patsy x**2 is plain x, which is never what was meant.
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            name = node.args[0].token.extra
            raise DataError(f"In a formula {name}**2 means plain {name}. Write I({name}**2).")
    if (count := _count_terms(tree)) > MAX_COLUMNS:
        raise DataError(
            f"The formula expands to {count:,} terms (the limit is {MAX_COLUMNS:,}). "
            "List the interactions that you need, as in a + b + a:b."
        )


@lru_cache(maxsize=256)
def parse_right(right: str) -> RightSide:
    """Expand the right side with patsy, and set strata(), cluster() and offset() apart."""
    try:
        tree = _shallow(parse_formula(right))
        _check_tree(tree)
        description = patsy.ModelDesc.from_formula(tree)
    except RecursionError:
        raise too_long(right) from None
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
    intercept = patsy.INTERCEPT in description.rhs_termlist
    taken = (node.args[1] for node in _walk(tree) if node.type == "-" and len(node.args) == 2)
    removed = (n.token.extra for each in taken for n in _walk(each) if n.type == "PYTHON_EXPR")
    return RightSide(tuple(terms), strata, cluster, offset, intercept, tuple(removed))


def _arguments(code: str, kind: str, alone: bool) -> list[str]:
    node = parse_code(code)
    assert isinstance(node, ast.Call)
    if node.keywords or not node.args or (kind != "strata" and len(node.args) > 1):
        raise DataError(f"Cannot read {code!r}. Write strata(a, b), cluster(id) or offset(z).")
    if kind != "strata" and not alone:
        raise DataError(f"{code} cannot be part of an interaction. Add it with '+'.")
    return [ast.unparse(argument) for argument in node.args]
