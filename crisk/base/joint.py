"""Several models as one, with coefficients that they may share."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from crisk.base.recast import Change, changed
from crisk.base.regression import RegressionModel
from crisk.base.results import RegressionResults
from crisk.kernels.numerics.arrays import Ints
from crisk.kernels.numerics.newton import Solution
from crisk.sample.data import Sample
from crisk.sample.reader import Reader
from crisk.saving import saved
from crisk.saving.fields import removable, shallow_copy


def prefix(cause: Hashable) -> str:
    """How a cause appears in the name of a coefficient."""
    return f"cause[{cause}]"


def read_by_cause(reader: Reader, by_cause: Mapping[Hashable, str]) -> tuple[Sample, list[Sample]]:
    """Read the main formula, and for each cause the same rows with its own right side."""
    for right in by_cause.values():
        reader.add_side(right)
    data = reader.read()
    own = [data] * len(data.outline.causes)
    for cause, right in by_cause.items():
        for code in data.outline.choose(cause, "by_cause"):
            own[code - 1] = reader.with_side(data, right)
    return data, own


@saved("Joined", models="_models", places="_places", rows=removable("_rows"))
class Joined(RegressionModel):
    """Models of one hazard each, on all the rows or on some of them.

    Attributes
    ----------
    _places : for each model, the places of its coefficients among the joint ones.
    _rows : for each model, its rows in the joint data; None if each has them all.
    """

    _models: list[Any]
    _places: list[list[int]]
    _rows: list[Ints] | None = None

    def _join(
        self,
        models: list[Any],
        prefixes: Sequence[str],
        common: Sequence[Sequence[str]] | None = None,
    ) -> None:
        """Name the coefficients: those of each model's `common` terms, then its own by prefix."""
        common = common or [()] * len(models)
        shared_names, joint_names = [], []
        for model, lead, shared in zip(models, prefixes, common, strict=True):
            together = sorted({column for term in shared for column in model._terms[term]})
            shared_names += [model.exog_names[column] for column in together]
            names = enumerate(model.exog_names)
            joint_names.append([x if k in together else f"{lead}:{x}" for k, x in names])
        # Models share a coefficient by giving it the same name.
        self.exog_names = list(
            dict.fromkeys(shared_names + [x for own in joint_names for x in own])
        )
        self._models = models
        self._places = [[self.exog_names.index(name) for name in own] for own in joint_names]
        terms = {}
        for model, lead, shared, places in zip(models, prefixes, common, self._places, strict=True):
            for term, columns in model._terms.items():
                terms[term if term in shared else f"{lead}:{term}"] = [places[k] for k in columns]
        self._terms = dict(sorted(terms.items(), key=lambda item: item[1]))

    def _take(self, rows: Ints, draw: Ints | None = None) -> Self:
        models = [model._take(rows, draw) for model in self._models]
        return shallow_copy(super()._take(rows, draw), _models=models)

    def _recast(self, change: Change) -> Self:
        model = shallow_copy(self, _data=changed(self._sample, change))
        prefixes = [prefix(cause) for cause in self._outline.causes]
        model._join([each._recast(change) for each in self._models], prefixes)
        return model


def submodels(model: RegressionModel) -> list[tuple[Any, list[int]]]:
    """The models that were joined, with the places of their coefficients; or the model itself."""
    if isinstance(model, Joined):
        return list(zip(model._models, model._places, strict=True))
    return [(model, list(range(len(model.exog_names))))]


def join_fits(fits: Sequence[RegressionResults]) -> tuple[Solution, float]:
    """The joint maximum of fits that share no parameter, and their null log likelihood."""
    return _join_solutions([fit._solution for fit in fits]), sum(fit.llnull for fit in fits)


def _join_solutions(solutions: list[Solution]) -> Solution:
    return Solution(
        np.concatenate([each.params for each in solutions]),
        sum(each.loglike for each in solutions),
        block_diag(*(each.inverse for each in solutions)),
        max(each.iterations for each in solutions),
        all(each.converged for each in solutions),
        np.concatenate([each.infinite for each in solutions]),
    )
