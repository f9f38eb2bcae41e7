"""One piece of a formula, such as bs(age, df=4): bound to columns, then run on any rows."""

import ast
import builtins
import keyword
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from crisk.errors import DataError
from crisk.formula.columns import factorize, reads_as_numbers, text_fault
from crisk.formula.scope import Rows, Scope
from crisk.formula.syntax import TIME, parse_code
from crisk.kernels.arrays import Ints
from crisk.saving import Saved


@dataclass(frozen=True)
class Categories:
    """What C() returns: values that the user declared to be categories."""

    data: Any
    contrast: Any = None
    levels: list[Hashable] | None = None


def _strata(*columns: Any) -> Categories:
    if len(columns) == 1:
        return Categories(columns[0])
    return Categories(pd.Series([", ".join(map(str, row)) for row in zip(*columns, strict=True)]))


def _factor(data: Any, levels: list[Hashable] | None = None) -> Categories:
    return Categories(data, levels=levels)


# These always mean the formula's function, whatever the caller has called C or I.
_RESERVED: dict[str, Any] = {"C": Categories, "I": lambda x: x, "strata": _strata}
_BUILT_IN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    **{name: getattr(builtins, name) for name in ("abs", "bool", "float", "int", "range", "str")},
    **{name: getattr(builtins, name) for name in ("len", "list", "max", "min", "round")},
    "np": np,
    "pd": pd,
    "factor": _factor,
    **_RESERVED,
}
_CONSTANTS = {
    "np",
    "pd",
    "bool",
    "float",
    "int",
    "str",
    "Treatment",
    "Sum",
    "Diff",
    "Helmert",
    "Poly",
}


@dataclass
class Expression(Saved):
    """Code whose names are resolved, with what it learnt from the rows it was fitted on.

    Attributes
    ----------
    name : the code as the user wrote it.
    source : the code to run, in which `_columns[k]` is `columns[k]`. Empty for a bare column.
    outside : the caller's variables that it uses.
    memory : by call, the state of a patsy transform or the value of a summary like x.mean().
    row_wise : False if a row's value still depends on the other rows, as with x.rank().
    """

    name: str
    columns: list[str]
    source: str = ""
    outside: dict[str, Any] = field(default_factory=dict)
    memory: dict[int, Any] = field(default_factory=dict)
    row_wise: bool = True

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """A bare column, whatever its name."""
        return cls(name, [name])

    @property
    def code(self) -> str:
        """How to write it as one term of a formula."""
        if self.source:
            return f"I({self.name})"
        column = self.columns[0]
        return (
            column if column.isidentifier() and not keyword.iskeyword(column) else f"Q({column!r})"
        )

    def fit(self, rows: Rows) -> Any:
        """Evaluate on the rows of the fit, and remember what later rows will need."""
        self.memory = {}
        value = self._run(rows, learn=True)
        if self.source and len(rows) > 1:
            probe = np.arange(len(rows))[:: -max(len(rows) // 7, 2)]
            try:
                self.row_wise = _same(self(rows.take(probe)), value, probe)
            except DataError:
                self.row_wise = False
        return value

    def __call__(self, rows: Rows) -> Any:
        """Evaluate on other rows."""
        return self._run(rows, learn=False)

    def _run(self, rows: Rows, learn: bool) -> Any:
        if not self.source:
            return rows.columns[self.columns[0]]

        def call(number: int, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
            if hasattr(function, "__patsy_stateful_transform__"):
                transform = function.__patsy_stateful_transform__()
                if learn:
                    transform.memorize_chunk(*args, **kwargs)
                    transform.memorize_finish()
                    self.memory[number] = dict(vars(transform))
                vars(transform).update(self.memory[number])
                return transform.transform(*args, **kwargs)
            if number in self.memory:
                return self.memory[number]
            value = function(*args, **kwargs)
            if learn and isinstance(value, Number):
                self.memory[number] = value
            return value

        columns = [pd.Series(rows.columns[name], name=name, copy=True) for name in self.columns]
        names = {**_BUILT_IN, **self.outside, "_columns": columns, "_call": call}
        try:
            with np.errstate(all="ignore"):
                value = eval(self.source, names)
        except Exception as error:  # The code is the user's, and may raise anything.
            self.check_text(rows)
            raise DataError(
                f"Cannot evaluate {self.name!r} ({type(error).__name__}: {error}).{self._hint()}"
            ) from error
        if np.shape(value.data if isinstance(value, Categories) else value)[:1] != (len(rows),):
            raise DataError(f"{self.name!r} must give one value per row. Make it use a column.")
        return value

    def _hint(self) -> str:
        if "bs(" in self.name:
            return " A B-spline cannot extrapolate: set lower_bound= and upper_bound=, or use cr()."
        return ""

    def check_text(self, rows: Rows, known: tuple[Ints, list[Hashable]] | None = None) -> None:
        """Refuse a number column that was read as text; `known` is a lone column, factorized."""
        for name in self.columns:
            if rows.columns[name].dtype == object:
                codes, labels = known or factorize(rows.columns[name])
                if reads_as_numbers(codes, labels):
                    raise DataError(f"{text_fault(name, labels)} For categories, write C({name}).")


def _same(part: Any, whole: Any, rows: Any) -> bool:
    if isinstance(whole, Categories):
        part, whole = part.data, whole.data
    part = np.asarray(part)
    whole = np.asarray(whole.iloc[rows] if hasattr(whole, "iloc") else np.asarray(whole)[rows])
    if part.shape != whole.shape or part.dtype.kind != "f" or whole.dtype.kind != "f":
        return np.array_equal(part.astype(str), whole.astype(str))
    scale = np.abs(whole[np.isfinite(whole)]).max(initial=0)
    return np.allclose(part, whole, rtol=1e-9, atol=1e-12 * scale, equal_nan=True)


def bind(code: str, scope: Scope) -> Expression:
    """Resolve the names in a piece of a formula."""
    if code in scope and code != TIME:
        return Expression.of_column(code)
    tree = parse_code(code)
    binder = _Binder(Expression(code, []), scope, tree)
    source = ast.unparse(binder.visit(tree))
    binder.expression.source = "" if source == "_columns[0]" else source
    return binder.expression


class _Binder(ast.NodeTransformer):
    """Rewrites columns as `_columns[k]`, and calls that involve them as `_call(k, f, ...)`."""

    def __init__(self, expression: Expression, scope: Scope, tree: ast.expr) -> None:
        self.expression, self.scope, self.calls = expression, scope, 0
        self.local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def _column(self, name: str) -> ast.expr:
        columns = self.expression.columns
        if name not in columns:
            columns.append(name)
        return parse_code(f"_columns[{columns.index(name)}]")

    def visit_Name(self, node: ast.Name) -> ast.expr:
        name, variables = node.id, self.scope.variables
        if name in self.local:
            return node
        if name == TIME or name in self.scope:
            return self._column(name)
        if name in variables and self.scope.is_vector(variables[name]):
            return self._column(self.scope.add(name, variables[name]))
        if name in variables and self.expression.name != name:
            self.expression.outside[name] = variables[name]
        elif name not in _CONSTANTS:
            raise self.scope.no_column(name)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.scope:
            return self._column(dotted)
        return self._maybe_foreign(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self._maybe_foreign(node)

    def _maybe_foreign(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        name = node.value.id if isinstance(node.value, ast.Name) else ""
        if name not in self.scope and isinstance(self.scope.variables.get(name), pd.DataFrame):
            raise DataError(
                f"{ast.unparse(node)!r} reaches into the frame {name!r}. "
                "Put that column in the data, and use its name alone."
            )
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        # Code that runs once per element has no single value to remember.
        return _Forget().visit(self.generic_visit(node))

    visit_ListComp = visit_GeneratorExp = visit_Lambda  # type: ignore[assignment]

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise DataError(f"In {self.expression.name!r}, '^' is not a power. Write I(x**2).")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            column = str(node.args[0].value)
            self.scope.series(column)
            return self._column(column)
        if name is None:
            node.func = self.visit(node.func)
        elif name not in _RESERVED and callable(self.scope.variables.get(name)):
            self.expression.outside[name] = self.scope.variables[name]
        elif name not in _BUILT_IN:
            raise DataError(
                f"The formula calls {name}(), which is not defined. Define or import it; splines "
                "are bs() and cr(), a time effect is x:np.log(_t), and Q('...') quotes a column."
            )
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        self.calls += 1
        arguments = [ast.Constant(self.calls), node.func, *node.args]
        return ast.Call(ast.Name("_call"), arguments, node.keywords)


class _Forget(ast.NodeTransformer):
    """Turns `_call(k, f, ...)` back into `f(...)`."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id == "_call":
            return ast.Call(node.args[1], node.args[2:], node.keywords)
        return node
