"""How well predicted risks match what happened."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crisk.analysis.landmark import LandmarkResults
from crisk.analysis.repeat import Sampler, check_refit, converged, repeat
from crisk.arguments import checked, checked_by
from crisk.arguments.rules import ARRAY, TABLE, instance
from crisk.arguments.table import MAX_FITS, times
from crisk.arguments.types import Data, Labels, Seed, Times
from crisk.base.protocols import PredictsRisk
from crisk.errors import DataError, show, warn
from crisk.kernels.accuracy import Horizon
from crisk.kernels.arrays import Floats, Ints
from crisk.kernels.follow_up import snap
from crisk.nonparametric.incidence import CumulativeIncidence
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.plots import regression as plots
from crisk.plots.style import Axes
from crisk.sample.data import Outline, Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.times import as_times, read_times
from crisk.saving import saved


@checked
@saved("ScoreResults", scores="_scores", calibration="_calibration", facts="_facts")
@dataclass(frozen=True, repr=False, eq=False)
class ScoreResults(Result):
    """The results of `score`.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age", data).fit()
    >>> ax = crisk.score(fit, data, times=120, cause="death").plot_calibration()
    """

    _scores: pd.DataFrame
    _calibration: pd.DataFrame
    _facts: dict[str, str]

    def summary_frame(self) -> pd.DataFrame:
        """Return the scores at each time.

        Returns
        -------
        DataFrame
            ``time``; ``brier`` with ``brier_se``; ``null_brier``, that of giving everyone the
            overall incidence; ``auc`` with ``auc_se``; and ``concordance`` up to that time.
            The standard errors take the predictions as given.
        """
        return self._scores.copy()

    def calibration(self) -> pd.DataFrame:
        """Return, by time and group of risk, the mean ``predicted`` and the observed incidence."""
        return self._calibration.copy()

    def summary(self) -> Summary:
        """Return the scores as a table for people."""
        note = (
            "Censoring is weighted by Kaplan-Meier. The AUC's controls include competing failures."
        )
        return Summary("Accuracy of predicted risks", self._facts, [self.summary_frame()], [note])

    def plot_calibration(self, time: float | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot observed against predicted risk at a time, by default the last, with 95% limits."""
        times = self._scores["time"].to_numpy()
        in_days = "Time unit" in self._facts
        time = times[-1] if time is None else snap(as_times("time", time, in_days), times)[0]
        if time not in times:
            raise DataError(f"The scores are for the times {show(times, 12)}. Choose one.")
        return plots.calibration(
            self._calibration[self._calibration["time"] == time],
            f"{self._facts['Cause']} by {time:g}",
            ax,
        )


def _outcome(outline: Outline, data: Any, options: DataOptions) -> Reader:
    """A reader of a fit's outcome in other data."""
    if "lower" in outline.names:
        raise DataError(
            "Scores need exact or right-censored times. Pass formula= for such an outcome."
        )
    roles = ("status", "entry", "weights", "freq_weights", "cluster", "id")
    given: Any = {role: outline.names[role] for role in roles if role in outline.names}
    given |= {"censored": outline.censoring, "start": outline.start, **options}
    return Reader(f"{outline.names['time']} ~ 1", data, **given)


def _left_out(
    fit: Any, sampler: Sampler, fold: Ints, question: dict[str, Any], number: int, _: Any
) -> tuple[Ints, Floats]:
    units = np.arange(len(fold))
    test, train = sampler.rows(units[fold == number])[0], sampler.rows(units[fold != number])[0]
    refit = converged(fit.refit(train))
    return test, refit.predict_risk(fit.sample.rows.take(test).frame(), **question)


def _cross_validate(
    fit: Any, question: dict[str, Any], folds: int, rng: Any, n_jobs: int | None, progress: bool
) -> Floats:
    """Each of the fit's rows' risks from a fit to the other folds; NaN if that fit failed."""
    data, sampler = fit.sample, Sampler.of(fit.sample)
    units = len(sampler.bounds) - 1
    if folds > units:
        raise ValueError(f"folds must be from 2 to the number of subjects or clusters, {units:,}.")
    fold = np.random.default_rng(rng).permutation(units) % folds
    risks = np.full((len(data), len(question["times"])), np.nan)
    task = partial(_left_out, fit, sampler, fold, question)
    for rows, found in repeat(task, folds, 0, n_jobs, progress, "Folds")[0]:
        risks[rows] = found
    return risks


def _at_landmarks(fits: LandmarkResults, data: Any, times: Any, **given: Any) -> ScoreResults:
    """Score each landmark's risks at the end of its window, among those event-free at its start."""
    marks = np.array(list(fits._fits))
    ends, outline = marks + fits.window, fits[marks[0]].outline
    asked = np.unique(snap(as_times("times", times, outline.in_days), ends))
    if not len(asked) or not np.isin(asked, ends).all():
        raise DataError(
            f"The landmarks' windows end at {show(ends, 12)}. Choose times= among those, or score "
            "one landmark's own fit: results[landmark]."
        )
    given["cause"] = fits._cause if given["cause"] is None else given["cause"]
    marks = marks[np.isin(ends, asked)]
    each = [
        score(fits[mark], data, times=end, **{"start": mark, **given})
        for mark, end in zip(marks, asked, strict=True)
    ]
    facts = {k: v for k, v in each[0]._facts.items() if all(x._facts.get(k) == v for x in each)}
    return ScoreResults(
        pd.concat([one._scores for one in each], ignore_index=True),
        pd.concat([one._calibration for one in each], ignore_index=True),
        facts | {"Landmarks": ", ".join(f"{mark:g}" for mark in marks)},
    )


def _given_risks(frame: Any, reader: Reader, times: Floats) -> Floats:
    """A frame of risks, matched to the data's rows."""
    table = pd.DataFrame(frame)
    if set(times) <= set(table.columns):
        table = table[list(times)]
    elif table.shape[1] != len(times) or table.columns.name == "time":
        raise DataError(
            f"The risks need a column for each of the times {show(times)}; "
            f"they have {show(table.columns)}."
        )
    labelled = isinstance(frame, pd.DataFrame | pd.Series)
    names = [
        reader.scope.add("risk", each if labelled else each.to_numpy()) for _, each in table.items()
    ]
    risks = np.column_stack(
        [reader.scope.series(name).to_numpy(float, na_value=np.nan) for name in names]
    )
    if ((risks < 0) | (risks > 1)).any():
        raise DataError(
            "The predictions must be risks between 0 and 1, not percentages or linear predictors."
        )
    return risks


def _calibrate(
    data: Sample, codes: list[int], risk: Floats, time: float, bins: int
) -> pd.DataFrame:
    weights, order = data.follow.weights, np.argsort(risk, kind="stable")
    bins = min(bins, max(len(risk), 10))
    cuts = risk[order][
        np.cumsum(weights[order]).searchsorted(weights.sum() * np.arange(1, bins) / bins)
    ]
    group = np.unique(np.unique(cuts).searchsorted(risk), return_inverse=True)[1]
    rows = data.grouped("group of risk", group, list(range(1, group.max() + 2)))
    observed = (
        CumulativeIncidence(rows)
        .fit()
        .incidence(time, [data.outline.causes[code - 1] for code in codes])
    )
    sizes = {
        "n": np.bincount(group, data.follow.count).astype(int),
        "predicted": np.bincount(group, weights * risk) / np.bincount(group, weights),
    }
    return observed.assign(**sizes)[
        ["time", "group", "n", "predicted", "estimate", "se", "lower", "upper"]
    ]


@checked_by(
    results=instance("a fit that predicts", PredictsRisk, LandmarkResults)
    | (TABLE | ARRAY).saying("a frame of risks"),
    times=times(MAX_FITS),
)
@documents_options
def score(
    results: PredictsRisk | LandmarkResults | pd.DataFrame | ArrayLike,
    data: Data,
    *,
    times: Times,
    cause: Labels | None = None,
    formula: str | None = None,
    bins: int = 10,
    folds: int | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Unpack[DataOptions],
) -> ScoreResults:
    """Measure predicted risks against outcomes: Brier score, AUC, concordance and calibration.

    The Brier score and AUC equal those of R's ``riskRegression::Score``. Censoring is taken to
    be independent of the covariates.

    Parameters
    ----------
    results : fitted results, or DataFrame
        Any regression that predicts, or `landmark`'s fits; or risks, with a row for each of
        `data` and a column for each time, as ``predict`` gives. A multi-state fit gives the
        chance of reaching `cause` before any other state that ends the outcome in `data`.
    data : DataFrame
        One row per subject, all followed from the same time, from which the risks then run.
        New data give an honest measure.
    times : array_like
    cause : label
        By default that of a model of one cause.
    formula : str, optional
        The outcome, such as ``"Surv(time, cause) ~ 1"``. By default the fit's, with its
        weights and clusters.
    bins : int
        The number of groups of risk for calibration.
    folds : int, optional
        Cross-validate: predict each subject from a refit without its fold. `data` must then be
        the frame that was fitted.
    rng, n_jobs, progress
        For the folds; see `bootstrap`.
    **options

    Returns
    -------
    ScoreResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.FineGray.from_formula("Surv(time, cause) ~ age", data, cause="death").fit()
    >>> crisk.score(fit, data, times=[60, 120]).summary_frame().round(3)
        time  brier  brier_se  null_brier    auc  auc_se  concordance
    0   60.0  0.199     0.005       0.218  0.674   0.016        0.636
    1  120.0  0.203     0.005       0.249  0.752   0.014        0.660
    """
    if isinstance(results, LandmarkResults):
        repeating = {"folds": folds, "rng": rng, "n_jobs": n_jobs, "progress": progress}
        given = {"cause": cause, "formula": formula, "bins": bins, **repeating, **options}
        return _at_landmarks(results, data, times, **given)
    fit = results if isinstance(results, PredictsRisk) else None
    if fit is None and (formula is None or folds is not None):
        raise DataError(
            "A frame of risks needs formula='Surv(time, cause) ~ 1', and cannot be "
            "refitted by folds=."
        )
    if fit is not None and formula is None:
        reader = _outcome(fit.outline, data, options)
    else:
        reader = Reader(formula or "", data, **options)
    read = reader.read()
    if (
        reader.right.terms
        or read.predictors.stratum is not None
        or read.predictors.offset is not None
    ):
        raise DataError("formula= gives the outcome alone. End it with '~ 1'.")
    if read.entry is not None and np.ptp(read.entry) > 0:
        raise DataError(
            "Scores need one row per subject, all followed from one time. "
            "Select those at risk at some time, and pass it as start=."
        )
    cause = fit.cause if fit is not None and cause is None else cause
    asked, codes = read_times(times, None, read.outline), read.outline.choose(cause)
    if snap(asked, read.follow.grid).max() > read.time.max():
        raise DataError(
            f"times= includes {asked.max():g}, but no one is followed past "
            f"{read.time.max():g}. Choose earlier times."
        )
    risks = _predictions(results, reader, read, asked, cause, (folds, rng, n_jobs, progress))
    known = ~np.isnan(risks).any(axis=1)
    if not known.any():
        raise DataError(
            "No row has a prediction at every time. Choose times within the fit's follow-up."
        )
    dropped = read.outline.dropped | ({} if known.all() else {"no prediction": int((~known).sum())})
    read = read.take(np.flatnonzero(known))
    facts = replace(read.outline, dropped=dropped).facts(codes) | (
        {"Cross-validation": f"{folds} folds"} if folds else {}
    )
    del facts["Formula"]
    return _measure(read, codes, risks[known][:, np.argsort(asked)], np.sort(asked), bins, facts)


def _predictions(
    results: Any,
    reader: Reader,
    read: Sample,
    times: Floats,
    cause: Labels | None,
    resampling: tuple[Any, ...],
) -> Floats:
    """(n, t) the risks of the rows read."""
    if not isinstance(results, PredictsRisk):
        return _given_risks(results, reader, times)[read.position]
    start, fitted = float(read.follow.began[0]), results.outline.start
    if fitted is not None and start < fitted:
        raise DataError(f"The fit is of those event-free at {fitted:g}. Pass start={fitted:g}.")
    later = start != (fitted or 0.0) or (read.outline.start is not None and fitted is None)
    question: dict[str, Any] = {"times": times, "cause": cause, "start": start if later else None}
    question["among"] = read.outline.causes
    if resampling[0] is None:
        return results.predict_risk(reader.scope.frame.take(read.position), **question)
    check_refit(results)
    own: Sample = results.sample  # type: ignore[attr-defined]
    risks = np.full((len(reader.scope.frame), len(times)), np.nan)
    if own.position.max() >= len(risks) or not reader.scope.frame.index[own.position].equals(
        own.index
    ):
        raise DataError(
            "folds= refits the model on its own rows. Pass the frame that it was fitted on."
        )
    risks[own.position] = _cross_validate(results, question, *resampling)
    return risks[read.position]


def _measure(
    data: Sample, codes: list[int], risks: Floats, times: Floats, bins: int, facts: dict[str, str]
) -> ScoreResults:
    follow, rows, tables = data.follow.focus(codes), [], []
    for time, risk in zip(snap(times, follow.grid), risks.T, strict=True):
        horizon = Horizon(follow, time)
        (brier, first), (auc, second) = horizon.brier(risk), horizon.auc(risk)
        if np.isnan(auc):
            warn(f"By {time:g} no one, or everyone, has had the event, so the AUC there is NaN.")
        errors = np.sqrt(data.units.variance(np.column_stack([first, second])))
        rows.append(
            [
                time,
                brier,
                errors[0],
                horizon.brier(horizon.incidence)[0],
                auc,
                errors[1],
                horizon.concordance(risk),
            ]
        )
        tables.append(_calibrate(data, codes, risk, time, bins))
    names = ["time", "brier", "brier_se", "null_brier", "auc", "auc_se", "concordance"]
    return ScoreResults(
        pd.DataFrame(rows, columns=names), pd.concat(tables, ignore_index=True), facts
    )
