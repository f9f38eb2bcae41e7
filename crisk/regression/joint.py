"""Several Cox models as one, with coefficients that they may share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from crisk.kernels.arrays import Floats, Ints
from crisk.kernels.newton import Solution
from crisk.regression.model import HazardModel, Results
from crisk.regression.parts import Structure
from crisk.saving import shallow_copy


class JointModel(HazardModel[Results]):
    """Models of one hazard each, on all the rows or on some of them.

    Attributes
    ----------
    _places : for each model, the places of its coefficients among the joint ones.
    _rows : for each model, its rows in the joint data; None if each has them all.
    """

    _models: list[Any]
    _places: list[list[int]]
    _rows: list[Ints] | None = None

    def _join(self, models: list[Any], prefixes: Sequence[str], common: Sequence[str] = ()) -> None:
        """Name the coefficients: the `common` terms', then each model's own under its prefix."""
        self._models, self.exog_names, self._terms, self._places = models, [], {}, []

        def add(term: str, names: list[str]) -> list[int]:
            if term not in self._terms:
                self._terms[term] = list(
                    range(len(self.exog_names), len(self.exog_names) + len(names))
                )
                self.exog_names += names
            return self._terms[term]

        for term in common:
            add(term, [models[0].exog_names[k] for k in models[0]._terms[term]])
        for model, prefix in zip(models, prefixes, strict=True):
            places: list[int] = []
            for term, columns in model._terms.items():
                start = "" if term in common else f"{prefix}:"
                places += add(start + term, [start + model.exog_names[k] for k in columns])
            self._places.append(places)

    @cached_property
    def _structure(self) -> Structure:
        eye, parts, hazards = np.eye(len(self.exog_names)), [], []
        zero: Floats = np.zeros(len(eye))
        for number, (model, places) in enumerate(zip(self._models, self._places, strict=True)):
            (part,), (hazard,) = model._structure.parts, model._structure.hazards
            rows = slice(None) if self._rows is None else self._rows[number]
            parts.append(replace(part, mapping=eye[places], rows=rows))
            hazards.append(
                replace(hazard, part=number, mapping=eye[places], intercept=zero, shift=zero)
            )
        return Structure(parts, hazards)

    def _without_data(self) -> Self:
        models = [model._without_data() for model in self._models]
        return shallow_copy(super()._without_data(), _models=models, _rows=None)


def join_solutions(solutions: list[Solution]) -> Solution:
    """The joint maximum of likelihoods that share no parameter."""
    return Solution(
        np.concatenate([each.params for each in solutions]),
        sum(each.loglike for each in solutions),
        block_diag(*(each.inverse for each in solutions)),
        max(each.iterations for each in solutions),
        all(each.converged for each in solutions),
        np.concatenate([each.infinite for each in solutions]),
    )
