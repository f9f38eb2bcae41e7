"""The test that a stratified Cox model's effects are the same in every stratum."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.cox.joint import JointModel
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels.numerics.arrays import members
from crisk.kernels.numerics.chi_square import quadratic_form
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue


class _ByStratum(JointModel[HazardResults]):
    """A stratified model with coefficients of its own in each stratum that has events."""

    _results_class = HazardResults

    def __init__(self, model: Any, build: Any) -> None:
        data = model.sample
        super().__init__(data, model.ties)
        strata, failing = data.predictors.recipe.strata, data.follow.focus(model._codes).status == 1
        every = zip(strata.labels, members(data.predictors.stratum, len(strata)), strict=True)
        kept = {label: rows for label, rows in every if failing[rows].any()}
        self.labels, self._rows = list(kept), list(kept.values())
        models = [
            build(data.take(rows).without_strata(), cause=model._cause, ties=model.ties)
            for rows in self._rows
        ]
        self._join(models, [f"{strata.name}[{label}]" for label in kept])


def compare_strata(fit: HazardResults, method: str, build: Any, corrected: bool) -> HypothesisTest:
    """Compare `fit` with one model, made by `build`, per stratum."""
    model, size = fit.model, fit.df_model
    strata = model.sample.predictors.recipe.strata
    if len(strata) < 2 or not size:
        raise DataError("The test of no interaction needs a covariate and two or more strata().")
    if len(strata) * size > 500:
        raise DataError(
            f"{len(strata):,} strata are too many to fit one by one. Test chosen products instead."
        )
    separate = _ByStratum(model, build)
    full = separate.fit(cov_type=fit.cov_type, use_correction=corrected)  # type: ignore[arg-type]
    count = len(separate.labels)
    if method == "lr":
        statistic, df = max(2 * (full.llf - fit.llf), 0.0), size * (count - 1)
    else:
        # Each stratum's coefficients less those of the first.
        contrast = np.kron(np.column_stack([-np.ones(count - 1), np.eye(count - 1)]), np.eye(size))
        statistic, df = quadratic_form(contrast @ full.params, contrast @ full._cov @ contrast.T)
    index = pd.MultiIndex.from_product(
        [separate.labels, model.exog_names], names=[strata.name, "term"]
    )
    facts = {"Method": "likelihood ratio" if method == "lr" else "Wald"}
    table = full.summary_frame().set_axis(index)
    name = "Test of no interaction with the strata"
    return HypothesisTest(name, statistic, df, chi2_pvalue(statistic, df), table, facts)
