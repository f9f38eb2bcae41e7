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


# The private members that a package may use on another package's objects, by their owner.
SHARED = {
    "base": [
        # The two records, and the estimates behind them.
        "_question _method _has_profile _solution _cov _correction _dfbeta _require_variance",
        "_method_of_risks",
        # A fit's effects as a reader sees them.
        "_blocks _one_block _effects_by_cause _ratio_note _headings _title _terms _codes _hazards",
        # Models and fits made again.
        "_refit _take _search _vector _places _without_data",
        # What `pool` combines, and what it returns.
        "_column _levels _times _labels _scale _of _fits _observed",
    ],
    "cox": ["_baselines _states _facts _fit _fit_penalised"],
    "sample": ["_regressors"],
    "analysis": ["_cause"],
    # What a report says of a cohort and of an imputation.
    "study": ["_flow _events _settled _people _made _gaps _means _for_each _warn_of_unforeseen"],
}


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
    listed = [(package, x) for package, lines in SHARED.items() for x in " ".join(lines).split()]
    shared = {name for package, name in listed if package in owners[name]}
    assert [use for use in crossing if use[1] not in shared] == []
    for owner, name in listed:
        assert any(use[1] == name and use[0] != owner for use in uses), f"{name} is not shared."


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
    assert without == {"arrays", "factored", "matrices"}  # They compute no estimator.


def is_condition(node):
    negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    tested = isinstance(node, ast.Call) and ast.unparse(node.func) in ("bool", "any", "all")
    return negated or tested or isinstance(node, ast.Compare | ast.BoolOp)


def test_text_and_lists_are_not_multiplied_by_a_condition():
    found = [
        f"{path.name}:{node.lineno}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and is_condition(node.right)
        if isinstance(node.left, ast.List | ast.Tuple | ast.JoinedStr)
        or isinstance(getattr(node.left, "value", None), str)
    ]
    assert found == []


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for path, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path.stem)
    # These are public faces of the class of the same name.
    twins = {"CauseSpecificCox", "FineGray", "RiskSets"}
    assert {name for name, places in homes.items() if len(places) > 1} == twins


def test_no_more_methods_are_written_outside_their_class():
    functions = [
        node
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and [x.arg for x in node.args.args[:1]] == ["self"]
    ]
    assert len(functions) <= 58
