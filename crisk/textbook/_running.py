"""Run a script, and collect the numbers that it prints.

Nothing else is compared with the book. A script prints frames, fits, tests, and pairs of a label
and a number; text on its own begins a new part.
"""

import ast
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from numbers import Real
from typing import Any

import pandas as pd

from crisk.base.results import RegressionResults
from crisk.output.hypothesis import HypothesisTest
from crisk.parametric.results import ParametricResults

Place = tuple[Hashable, ...]


class Printout:
    """The printed numbers, each at a place: its part if any, then its column and row, or label."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, ...], float] = {}
        self._part: Place = ()

    def add(self, *shown: Any) -> None:
        """Take what one call of print was given."""
        if len(shown) > 1:
            shown = (pd.Series(shown[1::2], shown[::2], dtype=float),)
        if isinstance(shown[0], str):
            self._part = shown
            return
        for place, value in _numbers(shown[0]):
            if isinstance(value, Real):
                self._numbers[_plain((*self._part, *place))] = float(value)

    def find(self, spellings: Sequence[Sequence[Hashable]]) -> float | None:
        """The number at a place, given the ways to spell each step to it."""
        places = map(_plain, product(*spellings))
        return next((self._numbers[place] for place in places if place in self._numbers), None)


def _numbers(shown: Any) -> Iterator[tuple[Place, Any]]:
    """The numbers that an object's printed form holds."""
    if isinstance(shown, pd.Series):
        yield from (((label,), value) for label, value in shown.items())
    elif isinstance(shown, pd.DataFrame):
        for column, values in shown.items():
            yield from (((column, row), value) for row, value in values.items())
    elif isinstance(shown, HypothesisTest):
        yield from (((name,), getattr(shown, name)) for name in ("statistic", "df", "pvalue"))
        yield from _numbers(shown.table)
    else:
        yield from _summary(shown)


def _summary(fit: RegressionResults) -> Iterator[tuple[Place, Any]]:
    overall = fit.test_overall("lr")
    yield from _numbers(fit.summary_frame())
    yield ("Log likelihood",), fit.llf
    yield ("LR chi-square",), overall.statistic
    yield ("LR p",), overall.pvalue
    if isinstance(fit, ParametricResults):
        yield from _numbers(fit.ancillary())
        yield ("Log likelihood of log time",), fit.llf_log_time


def _plain(place: Place) -> tuple[str, ...]:
    """One spelling for labels such as 2, 2.0 and "2", or "Events:" and "events"."""
    steps: list[str] = []
    for label in place:
        if isinstance(label, tuple):
            steps += _plain(label)
            continue
        try:
            steps.append(f"{float(str(label)):g}")
        except ValueError:
            steps.append(str(label).removesuffix(":").casefold())
    return tuple(steps)


def _unformatted(argument: ast.expr) -> ast.expr:
    """The x of x.to_string() or x.summary(), which has all the digits."""
    match argument:
        case ast.Call(func=ast.Attribute(value=shown, attr="to_string" | "summary")):
            return shown
    return argument


def execute(code: str, name: str, **given: Any) -> dict[str, Any]:
    """Run a script as a program of its own, with some variables given, and return them all."""
    tree = ast.parse(code)
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="print")):
                node.args = [_unformatted(each) for each in node.args]
    variables = {"__name__": "__main__", **given}
    exec(compile(tree, f"<{name}>", "exec"), variables)
    return variables


def printout(code: str, name: str) -> Printout:
    """What a script prints."""
    collected = Printout()
    execute(code, name, print=collected.add)
    return collected
