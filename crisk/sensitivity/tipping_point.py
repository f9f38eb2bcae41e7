"""How strongly competing risks must depend on each other to change a conclusion."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from crisk.analysis.ratio_columns import by_term
from crisk.analysis.repeat import Sampler, converged, repeat, written_out
from crisk.arguments import checked
from crisk.arguments.types import ArrayLike, Data, Labels, Seed
from crisk.base.estimates import Estimates
from crisk.base.pooling import pooled_frame
from crisk.base.terms import coefficient_labels
from crisk.cox.coxph import CoxPH, CoxPHResults
from crisk.cox.model import Ties
from crisk.errors import DataError, show, warn
from crisk.kernels.numerics.arrays import Floats
from crisk.output.frame_table import frame_table, summary_notes
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import regression as plots
from crisk.plots.style import Axes
from crisk.sample.causes import as_list
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import check_first_events
from crisk.sample.variance import CovType
from crisk.saving import saved
from crisk.sensitivity.imputation import continuations, is_coarse, with_outcome

_DELTAS = (0.01, 0.03, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0)


@checked
@saved("TippingPointResults", "independent failed", deltas="_deltas", draws="_draws")
@dataclass(frozen=True, repr=False, eq=False)
class TippingPointResults(Result):
    """The results of `tipping_point`.

    Attributes
    ----------
    independent : CoxPHResults
        The fit that censors competing failures.
    failed : int
        The number of imputations that could not be fitted.

    Examples
    --------
    >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ sex"
    >>> found = crisk.tipping_point(
    ...     formula, data, cause="progression", repeats=5, rng=1, progress=False
    ... )
    >>> list(found.tipping_points().columns)
    ['excludes_one', 'below', 'above']
    """

    independent: CoxPHResults
    failed: int
    _deltas: Floats
    _draws: Floats

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the pooled hazard ratios by term and then delta; the columns are `pool`'s."""
        terms, pooled = self.independent.params.index.rename("term"), {}
        for k, delta in enumerate(self._deltas):
            found = Estimates.by_rubin(self._draws[:, k, 0], self._draws[:, k, 1], alpha)
            pooled[delta] = pooled_frame(found, terms, "hazard_ratio")
        return by_term(pooled, "delta")

    def tipping_points(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return, for each term, the deltas nearest to 1 at which an end of its interval crosses 1.

        Returns
        -------
        DataFrame
            ``excludes_one`` at delta = 1; and the crossing ``below`` and ``above`` 1, interpolated
            on the log scale, or NaN if there is none on the grid.
        """
        rows, centre = {}, int(np.flatnonzero(self._deltas == 1)[0])
        for term, frame in self.summary_frame(alpha).groupby(level=0, sort=False):
            ends, x = np.log(frame[["lower", "upper"]].to_numpy()), np.log(self._deltas)
            step, end = np.nonzero(np.diff(ends > 0, axis=0))
            share = ends[step, end] / (ends[step, end] - ends[step + 1, end])
            crossings = pd.Series(np.exp(x[step] + share * np.diff(x)[step]), dtype=float)
            rows[term] = (
                bool(ends[centre].prod() > 0),
                crossings[crossings < 1].max(),
                crossings[crossings >= 1].min(),
            )
        return pd.DataFrame(list(rows.values()), list(rows), ["excludes_one", "below", "above"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the hazard ratios over the grid, and say where each conclusion changes."""
        fit, notes = self.independent, []
        span = f"from {self._deltas[0]:g} to {self._deltas[-1]:g}"
        for term, (excludes, *points) in self.tipping_points(alpha).iterrows():
            found = " and at ".join(
                f"delta = {point:.2g}" for point in points if not np.isnan(point)
            )
            change = f"that changes at {found}" if found else f"that never changes for delta {span}"
            notes.append(
                f"{term}: at delta = 1 the interval "
                f"{'excludes' if excludes else 'includes'} 1; {change}."
            )
        notes.append(
            "After a competing event, the hazard of the cause is delta times the fitted "
            "one. The data cannot estimate delta."
        )
        notes.append(f"Intervals are {100 * (1 - alpha):g}%, by Rubin's rules.")
        facts = fit.outline.facts(fit.outline.choose(fit.cause)) | {
            "Imputations": f"{len(self._draws):,} ({self.failed:,} failed)"
        }
        table = self.summary_frame(alpha)[["hazard_ratio", "lower", "upper", "pvalue"]]
        return Summary("Tipping points for dependent competing risks", facts, [table], notes)

    def to_table(
        self, *, labels: Mapping[str, str] | None = None, digits: int = 2, alpha: float = 0.05
    ) -> Table:
        """Return a `crisk.Table` of the hazard ratios at each delta."""
        own = self.summary(alpha)
        frame = own.tables[0].rename(coefficient_labels(self.independent, labels), level="term")
        notes, words = summary_notes(own.facts, own.notes), {"term": "Variable"}
        return frame_table(frame, own.title, [], notes, digits, alpha, "hazard_ratio", words)

    def plot(self, term: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot a term's hazard ratio against delta, and mark where its interval crosses 1."""
        names = list(self.independent.params.index)
        term = names[0] if term is None and len(names) == 1 else term
        if term not in names:
            raise DataError(f"Name the coefficient to plot: one of {show(names, 30)}.")
        points = self.tipping_points(alpha).loc[term, ["below", "above"]].astype(float).dropna()
        label = coefficient_labels(self.independent).get(str(term), str(term))
        return plots.tipping(self.summary_frame(alpha).loc[term], label, points.tolist(), ax)


def _impute(
    fit: CoxPHResults,
    sampler: Sampler,
    deltas: Floats,
    coarse: bool,
    _: int,
    rng: np.random.Generator,
) -> Floats:
    """(deltas, 2, p) coefficients and standard errors of one imputation at every delta."""
    # The imputation model comes from a resample, which carries its uncertainty into the draws.
    drawn = converged(fit.refit(*sampler.resample(rng)))
    outcomes = continuations(fit, drawn, deltas, coarse, rng)
    refits = (converged(with_outcome(fit, follow)) for follow in outcomes)
    return np.array([[each.params, each.bse] for each in refits])


def _check_centre(fit: CoxPHResults, draws: Floats) -> None:
    """At delta = 1 the imputations, (repeats, p), should scatter around the plain fit."""
    gap, noise = np.abs(draws.mean(axis=0) - fit.params), draws.std(axis=0, ddof=1)
    if len(draws) >= 10 and (off := gap > fit.bse / 3 + 4 * noise / len(draws) ** 0.5).any():
        warn(
            f"At delta = 1 the imputations of {show(gap.index[off])} miss the plain fit by "
            f"{(gap / fit.bse)[off].max():.1f} standard errors, as heavily tied times can make "
            "them. Read the grid against that row, or use worst_case."
        )


@checked
@documents_options
def tipping_point(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    deltas: ArrayLike = _DELTAS,
    repeats: int = 50,
    ties: Ties = "breslow",
    cov_type: CovType | None = None,
    use_correction: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> TippingPointResults:
    """Refit a cause's Cox model as if competing failures had gone on at delta times its hazard.

    Their times to the cause are imputed, up to the longest follow-up, and the fits are pooled by
    Rubin's rules (Jackson et al. 2014). delta = 1 is independence. Towards 0 the answer nears
    `worst_case`'s "all survive"; towards infinity, its "all fail", except that no one fails
    after the last event.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ age + sex"``.
    data : DataFrame
    cause : label or list
    deltas : array_like
        Positive multipliers; 1 is always among them.
    repeats : int
        The number of imputations, which all deltas share.
    ties, cov_type, use_correction
        See `CoxPH` and its ``fit``.
    rng, n_jobs, progress
        See `bootstrap`.
    **options

    Returns
    -------
    TippingPointResults

    Examples
    --------
    >>> data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ sex"
    >>> found = crisk.tipping_point(
    ...     formula, data, cause="progression", repeats=5, rng=1, progress=False
    ... )
    >>> ax = found.plot()
    """
    grid = np.unique(np.array([1.0, *as_list(deltas)], dtype=float))
    read = written_out(Reader(formula, data, **options).read(cause=cause))
    check_first_events(read)
    design = read.predictors.recipe.design
    if (
        any(design.varying)
        or not design.columns
        or len(read.outline.choose(cause)) == len(read.outline.causes)
    ):
        raise DataError("tipping_point needs competing events, a covariate, and no _t.")
    fit = CoxPH(read, cause=cause, ties=ties).fit(cov_type=cov_type, use_correction=use_correction)
    task = partial(_impute, fit, Sampler.of(read), grid, is_coarse(fit))
    draws, failed = repeat(task, repeats, rng, n_jobs, progress, "Imputations")
    _check_centre(fit, np.array(draws)[:, grid.searchsorted(1.0), 0])
    return TippingPointResults(fit, failed, grid, np.array(draws))
