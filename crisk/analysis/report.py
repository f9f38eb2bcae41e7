"""The competing-risks analysis that reviewers ask for, in one call."""

import warnings
from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.analysis.comparison import compare, side_by_side
from crisk.analysis.worst_case import extremes
from crisk.arguments import checked
from crisk.arguments.types import Data, Times, Variable
from crisk.cox.cause_specific import CauseSpecificCox
from crisk.cox.fine_gray import FineGray, describe_weights
from crisk.errors import DataError, DataWarning, InterpretationWarning, warn
from crisk.nonparametric.gray import compare_incidence
from crisk.nonparametric.incidence import CumulativeIncidence
from crisk.output.document import Report, Section
from crisk.output.hypothesis import chi2_table
from crisk.output.summary import Summary
from crisk.plots.style import picture
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options

_FEW_AT_RISK = 10
_OURS = (DataWarning, InterpretationWarning, ConvergenceWarning)


def _counts(data: Sample) -> Section:
    causes, size = data.outline.causes, len(data.groups)
    rows = [data.take(np.flatnonzero(data.group == k)).outline for k in range(size)]
    cells = [[each.subjects or each.nobs, *each.events, each.censored] for each in rows]
    table = pd.DataFrame(
        cells,
        pd.Index(data.groups.labels, name=data.groups.name),
        ["subjects", *causes, "censored"],
    )
    return Section(Summary("Events", data.outline.facts(), [table] if size > 1 else []))


def _incidence(data: Sample, times: Any) -> Section:
    fit = CumulativeIncidence(data.without_predictors()).fit()
    summary = fit.summary(times)
    tables, robust = [summary.tables[0].drop(columns="n_event")], bool(data.outline.robust_reason)
    if len(data.groups) > 1:
        tests = {
            cause: compare_incidence(data, [code], 0.0, robust)
            for code, cause in enumerate(fit.causes, 1)
        }
        tables.append(
            chi2_table({str(k): (t.statistic, t.df) for k, t in tests.items()}).rename_axis(
                "Gray's test"
            )
        )
    stratified = data.predictors.stratum is not None
    figures = [
        picture(f"Cumulative incidence of {c}", 4.4, partial(fit.plot, c, test=not stratified))
        for c in fit.causes
    ]
    return Section(Summary("Cumulative incidence", {}, tables, summary.notes), figures)


def _proportionality(fits: dict[str, Any]) -> pd.DataFrame:
    """The p-values of `test_ph`, for the fits that can be tested."""
    columns = {}
    for name, fit in fits.items():
        try:
            columns[f"p, {name}"] = fit.test_ph().table["pvalue"]
        except DataError as error:
            warn(f"Proportionality of the {name} model was not tested: {error}")
    return pd.DataFrame(columns).rename_axis("Proportional hazards")


def _cause(cause: Hashable, specific: Any, fine_gray: Any) -> Section:
    fits = {"cause-specific": specific, "subdistribution": fine_gray}
    comparison, cases = compare(fits), extremes(specific)
    ratios = side_by_side(comparison._tables(0.05)).rename_axis("Hazard ratio (95% interval)")
    tables = [
        ratios,
        _proportionality(fits),
        side_by_side(cases._tables(0.05)).rename_axis("Worst cases"),
    ]
    figure = picture(f"Hazard ratios for {cause}", 1.5 + 0.62 * len(ratios), comparison.plot)
    return Section(Summary(f"Effects on {cause}", {}, tables), [figure])


def _check_sum(fits: list[Any], data: Sample) -> None:
    """Fine-Gray models of every cause cannot all be right; say so where it shows."""
    recipe, stratum = data.predictors.recipe, data.predictors.stratum
    # The last steps rest on a handful of people, and can overshoot in any model.
    last = pd.Series(data.time).groupby(0 * data.status if stratum is None else stratum).max().min()
    last = min(last, np.sort(data.time)[-min(_FEW_AT_RISK, len(data))])
    step = len(data) // 2000 + 1 if any(recipe.design.varying) or stratum is not None else 1
    rows = data.rows.take(np.arange(0, len(data), step)).frame()
    with warnings.catch_warnings(action="ignore"):  # The report shows none of these predictions.
        total = np.sum([fit.predict(rows, last) for fit in fits], axis=0)
    if (total > 1).any():
        warn(
            f"The Fine-Gray risks of all causes by {last:g} sum to more than 1 for "
            f"{np.mean(total > 1):.1%} of the rows "
            f"(at most {np.nanmax(total):.2f}). For absolute risks, use the cause-specific models.",
            InterpretationWarning,
        )


def _methods(data: Sample, ties: str, fine_gray: Any) -> str:
    from importlib.metadata import PackageNotFoundError, version

    outline, names = data.outline, data.outline.names
    robust = bool(outline.robust_reason)
    text = [
        "The cumulative incidence of each cause was estimated by the Aalen-Johansen "
        f"method, with {'robust' if robust else 'delta-method'} standard errors and "
        "log-log 95% intervals."
    ]
    if len(data.groups) > 1:
        text.append(f"Groups of {data.groups.name} were compared by Gray's test.")
    if fine_gray is not None:
        terms = ", ".join(data.predictors.recipe.design.terms)
        weights = describe_weights(fine_gray.model)
        text += [
            "For each cause, a cause-specific Cox model and a Fine-Gray model were "
            f"fitted on {terms}, with {ties.capitalize()}'s rule for ties.",
            f"The Cox models have {'robust' if robust else 'model-based'} standard "
            f"errors; the Fine-Gray models have robust ones and {weights}.",
            "Proportional hazards were checked by score tests for a trend in "
            "Kaplan-Meier-transformed time.",
            "As a sensitivity analysis, competing failures were taken first to fail from "
            "the cause at once, and then to stay free of it to the longest follow-up.",
        ]
    extra = {
        "entry": "Subjects were at risk from {} (delayed entry).",
        "strata": "Models and tests were stratified by {}.",
        "offset": "The models have the offset {}.",
        "weights": "Rows have the sampling weights {}.",
        "freq_weights": "Each row stands for {} subjects.",
        "cluster": "Variances allow for clustering by {}.",
    }
    text += [sentence.format(names[role]) for role, sentence in extra.items() if role in names]
    if outline.start is not None:
        text.append(f"The analysis is of those event-free at {outline.start:g}.")
    if outline.dropped:
        text.append(f"Rows left out: {outline.facts()['Rows dropped']}.")
    try:
        release = f" {version('crisk-survival')}"
    except PackageNotFoundError:
        release = ""
    return " ".join(
        [*text, f"All analyses use the same {outline.nobs:,} rows, in crisk{release} for Python."]
    )


@checked
@documents_options
def report(
    formula: str,
    data: Data,
    *,
    by: Variable | None = None,
    times: Times | None = None,
    ties: Literal["breslow", "efron", "exact"] = "breslow",
    **options: Unpack[DataOptions],
) -> Report:
    """Run the whole analysis, on one set of rows, and write it up.

    It holds the event counts; incidence with Gray's test; for every cause, cause-specific and
    subdistribution hazard ratios, tests of proportionality and the worst cases; any warnings;
    and a paragraph of methods.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ arm + age"``.
    data : DataFrame
    by : column name, optional
        The groups whose incidence is shown and compared.
    times : array_like, optional
        When to give the incidence; by default a few round times.
    ties : {"breslow", "efron"}
    **options

    Returns
    -------
    Report

    Examples
    --------
    >>> data = crisk.datasets.load_follic()
    >>> written = crisk.report("Surv(time, cause) ~ clinstg", data, by="clinstg")
    >>> print(written.methods[:80])
    The cumulative incidence of each cause was estimated by the Aalen-Johansen metho
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reader = Reader(formula, data, **options)
        reader.group_by("by", by)
        read = reader.read()
        if len(read.outline.causes) < 2:
            raise DataError(
                f"{read.outline.names['status']!r} has one cause. Use KaplanMeier and CoxPH."
            )
        sections, fine_gray, rows = [_counts(read), _incidence(read, times)], [], read.ungrouped()
        if read.predictors.recipe.design.columns:
            specific = CauseSpecificCox(rows, ties=ties).fit()
            for cause in read.outline.causes:
                fine_gray.append(FineGray(rows, cause=cause, ties=ties).fit())  # type: ignore[arg-type]
                sections.append(_cause(cause, specific[cause], fine_gray[-1]))
            _check_sum(fine_gray, rows)
    cautions = {str(each.message): each.category for each in caught}
    for message, category in cautions.items():
        # That the Fine-Gray risks overshoot is common, and is for the report's readers.
        if category is not InterpretationWarning:
            warn(message, category)
    return Report(
        "Competing-risks analysis",
        sections,
        [message for message, category in cautions.items() if issubclass(category, _OURS)],
        _methods(read, ties, fine_gray[0] if fine_gray else None),
    )
