"""The shape of the package, which docs/contributing.md describes."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import public
import pytest

import crisk

ROOT = Path(crisk.__file__).parent
TREES = {path: ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}
RESULTS = {name: cls for name, cls in public.CLASSES.items() if hasattr(cls, "save")}


def defined_and_used(tree):
    """The private attributes that a file defines, and those that it reads from other objects."""
    defined, used = set(), []
    for node in ast.walk(tree):
        for member in node.body if isinstance(node, ast.ClassDef) else []:
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            names = (n for each in targets for n in getattr(each, "elts", [each]))
            defined |= {getattr(n, "id", None) or getattr(n, "name", None) for n in names}
        if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                used.append(node)
            elif isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
    return defined, used


def test_packages_keep_out_of_each_others_private_attributes():
    owners, uses = defaultdict(set), []
    for path, tree in TREES.items():
        package, (defined, used) = path.relative_to(ROOT).parts[0], defined_and_used(tree)
        uses += [(package, node.attr, f"{path.name}:{node.lineno}") for node in used]
        for name in defined:
            owners[name].add(package)
    crossing = [use for use in uses if owners[use[1]] and use[0] not in owners[use[1]]]
    assert len(crossing) <= 10, crossing


def test_few_public_parameters_are_untyped():
    functions = set(public.FUNCTIONS.values())
    for cls in public.CLASSES.values():
        functions |= {getattr(cls, name) for name in public.methods(cls)}
        functions |= {cls.__init__} if hasattr(cls, "fit") else set()
    types = [p.annotation for each in functions for p in public.parameters(each)]
    assert sum(each in (Any, inspect.Parameter.empty) for each in types) <= 0.05 * len(types)


@pytest.mark.parametrize("name", RESULTS)
def test_results_are_shallow_and_know_their_model(name):
    lineage = [cls for cls in RESULTS[name].__mro__ if cls.__module__.startswith("crisk.")]
    assert len(lineage) <= 6
    assert Any not in [inspect.get_annotations(cls).get("model") for cls in lineage]


def test_each_package_states_its_job_in_a_line():
    for path in ROOT.glob("*/__init__.py"):
        assert ast.get_docstring(TREES[path]).splitlines()[0].endswith(".")


def test_each_kernel_names_its_source():
    kernels = {p.stem: ast.get_docstring(TREES[p]) for p in ROOT.glob("kernels/*/[a-z]*.py")}
    without = {name for name, text in kernels.items() if not re.search(r"(19|20)\d\d", text)}
    assert without == {"arrays", "tall"}  # They compute no estimator.
