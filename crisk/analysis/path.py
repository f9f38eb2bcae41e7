"""The coefficients along a falling penalty, and the penalty that cross-validation prefers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.analysis.repeat import Sampler, repeat
from crisk.arguments import checked_by
from crisk.arguments.rules import instance, some
from crisk.arguments.table import MAX_FITS, NOT_NEGATIVE, POSITIVE
from crisk.arguments.types import ArrayLike, Seed
from crisk.base.model import has_rows
from crisk.base.terms import column_labels
from crisk.cox.fitting.penalty import first_strength, loglikes, path_of, penalised_columns
from crisk.cox.model import HazardModel
from crisk.cox.results import HazardResults
from crisk.errors import DataError, InterpretationWarning, warn
from crisk.kernels.numerics.arrays import Bools, Floats, Ints
from crisk.output.frame_table import frame_table, summary_notes
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import penalty as plots
from crisk.plots.style import Axes
from crisk.sample.subjects import warn_if_split
from crisk.saving import saved


@checked_by(alpha=NOT_NEGATIVE)
@saved(
    "RegularizationPath",
    "model alphas params L1_wt",
    llf="_llf",
    spread="_spread",
    penalised="_penalised",
    folds="_folds",
)
@dataclass(frozen=True, repr=False, eq=False)
class RegularizationPath(Result):
    """The results of `regularization_path`.

    Attributes
    ----------
    alphas : array
        The strengths, falling.
    params : DataFrame
        A row for each strength, and a column for each coefficient.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> model = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx + logwbc + sex", data)
    >>> path = crisk.regularization_path(model, folds=5, rng=0, progress=False)
    >>> ax, best = path.plot(), path.fit()
    """

    model: HazardModel[Any]
    alphas: Floats
    params: pd.DataFrame
    L1_wt: float
    _llf: Floats
    _spread: Floats
    _penalised: Bools
    # (folds, alphas) each fold's part of the cross-validated log likelihood.
    _folds: Floats | None

    @property
    def _tested(self) -> Floats:
        if self._folds is None:
            raise DataError("This needs cross-validation. Pass folds= to regularization_path.")
        return self._folds

    @property
    def best_alpha(self) -> float:
        """The strength with the highest cross-validated log likelihood."""
        return float(self.alphas[np.nanargmax(self._tested.sum(axis=0))])

    def summary_frame(self) -> pd.DataFrame:
        """Return ``alpha``, the number of ``nonzero`` coefficients and ``llf``.

        With folds there are also ``cv_llf``, and ``cv_se``, the standard error over the folds of
        its difference from the best.
        """
        nonzero = (self.params != 0).sum(axis=1).to_numpy()
        frame = pd.DataFrame({"alpha": self.alphas, "nonzero": nonzero, "llf": self._llf})
        if (folds := self._folds) is None:
            return frame
        gaps = folds - folds[:, [np.nanargmax(folds.sum(axis=0))]]
        se = gaps.std(axis=0, ddof=1) * np.sqrt(len(folds))
        return frame.assign(cv_llf=folds.sum(axis=0), cv_se=se)

    def summary(self) -> Summary:
        """Return about ten steps of the path, as a table for people."""
        frame = self.summary_frame()
        shown = frame.index % -(-len(frame) // 10) == 0
        facts = self.model.outline.facts() | {"L1_wt": f"{self.L1_wt:g}"}
        if self._folds is not None:
            shown |= self.alphas == self.best_alpha
            facts["Best alpha"] = f"{self.best_alpha:.4g}, by {len(self._folds)} folds"
        return Summary("Regularization path", facts, [frame[shown].reset_index(drop=True)])

    def to_table(self, *, digits: int = 3) -> Table:
        """Return the steps of `summary` as a `crisk.Table`."""
        own = self.summary()
        frame, notes = own.tables[0], summary_notes(own.facts, [])
        words = {"llf": "Log likelihood", "cv_llf": "Cross-validated", "cv_se": "SE of its gap"}
        shown = frame.assign(alpha=[f"{alpha:.4g}" for alpha in frame["alpha"]])
        table = frame_table(shown, own.title, ["alpha"], notes, digits, headings=words)
        table.frame = frame
        return table

    def fit(self, alpha: float | None = None) -> HazardResults:
        """Return the model's penalised fit at a strength, by default `best_alpha`."""
        strengths = (self.best_alpha if alpha is None else alpha) * self._penalised
        found: HazardResults = self.model._fit_penalised(strengths, self.L1_wt)
        return found

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each coefficient, per standard deviation of its column; the largest are named."""
        best = None if self._folds is None else self.best_alpha
        design = self.model.sample.predictors.recipe.design if has_rows(self.model) else None
        words = column_labels(design, self.model.outline.labels) if design else {}
        return plots.path((self.params * self._spread).rename(columns=words), best, ax)

    def plot_cross_validation(self, *, ax: Axes | None = None) -> Axes:
        """Draw the cross-validated log likelihood, within one standard error of its gap."""
        best = self.best_alpha
        return plots.cross_validation(self.summary_frame(), best, ax)


def _fold(path: RegularizationPath, sampler: Sampler, fold: Ints, number: int, _: object) -> Floats:
    """What the fold adds to the log likelihood, at the estimates made without it."""
    rows = np.sort(sampler.rows(np.flatnonzero(fold != number))[0])
    params, llf = path_of(path.model, path.alphas, path._penalised, path.L1_wt, rows)[:2]
    return loglikes(path.model, params) - llf


@checked_by(
    model=instance("a Cox or Fine-Gray model, not yet fitted", HazardModel),
    alphas=some(POSITIVE, most=MAX_FITS),
)
def regularization_path(
    model: HazardModel[Any],
    *,
    alphas: ArrayLike | None = None,
    L1_wt: float = 1.0,
    unpenalized: str | Sequence[str] = (),
    folds: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> RegularizationPath:
    """Fit the lasso or the elastic net at many strengths, each from the last.

    The penalty is that of ``fit_regularized``. There may be more columns than rows.

    Parameters
    ----------
    model : model
        Such as ``CoxPH.from_formula(...)``, not yet fitted.
    alphas : array_like, optional
        By default 100, from where the first coefficient enters to a thousandth of that.
        Ridge needs them given.
    L1_wt : float
        From 0, ridge, to 1, lasso.
    unpenalized : list of str
        Terms that stay in the model at their full size.
    folds : int, optional
        Cross-validate, by Verweij and van Houwelingen's partial likelihood. Subjects and clusters
        stay whole.
    rng, n_jobs, progress
        For the folds; see `bootstrap`.

    Returns
    -------
    RegularizationPath

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> model = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx + logwbc + sex", data)
    >>> crisk.regularization_path(model, alphas=[0.5, 0.1]).params.round(2)
             rx  logwbc  sex
    alpha
    0.5    0.00    0.14  0.0
    0.1    0.94    1.23  0.0
    """
    if not (penalised := penalised_columns(model, unpenalized)).any():
        raise DataError("The model has no covariate to penalise.")
    warn_if_split(model.sample, "The penalty takes each row for a person, and so is too strong.")
    if alphas is None and not L1_wt:
        raise DataError("Ridge never makes a coefficient 0, so it has no first step. Give alphas=.")
    if alphas is None:
        alphas = first_strength(model, penalised, L1_wt) * np.geomspace(1, 1e-3, 100)
    strengths = np.unique(np.asarray(alphas, float))[::-1]
    params, llf, spread = path_of(model, strengths, penalised, L1_wt)
    if (failed := np.isnan(llf)).any():
        warn(f"No finite maximum was reached at {failed.sum()} of the alphas.", ConvergenceWarning)
    frame = pd.DataFrame(params, pd.Index(strengths, name="alpha"), model.exog_names)
    path = RegularizationPath(model, strengths, frame, L1_wt, llf, spread, penalised, None)
    if folds is None:
        return path
    sampler = Sampler.of(model.sample)
    task = partial(_fold, path, sampler, sampler.folds(folds, rng))
    path = replace(path, _folds=np.array(repeat(task, folds, 0, n_jobs, progress, "Folds")[0]))
    if np.isnan(path._tested).any(axis=0).all():
        raise DataError("Some fold has no finite maximum at any alpha. Penalise more of the terms.")
    if path.best_alpha == strengths[-1] and strengths[-1] > 2e-3 * strengths[0]:
        warn("The best alpha is the least that was tried. Try smaller ones.", InterpretationWarning)
    return path
