"""The competing-risks analysis that reviewers ask for, in one call."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, Unpack

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments import checked_by
from crisk.arguments.rules import TABLE, instance
from crisk.arguments.table import times as some_times
from crisk.arguments.types import Data, Labels, Times, Variable
from crisk.base.results import RegressionResults
from crisk.errors import DataWarning, InterpretationWarning, warn
from crisk.output.document import Report, Section
from crisk.paper.findings import Findings, analyse
from crisk.paper.methods import methods
from crisk.paper.opening import opening
from crisk.paper.references import cited_in
from crisk.paper.sections import sections
from crisk.paper.subjects import read_subjects
from crisk.progress import working
from crisk.sample.reader import DataOptions, documents_options
from crisk.sample.subjects import warn_if_split
from crisk.study.flow import CONDITIONS
from crisk.study.imputations import Imputations, ImputedFits

_OURS = (DataWarning, InterpretationWarning, ConvergenceWarning)


def _write(found: Findings) -> Report:
    competing = len(found.subjects.outline.causes) > 1
    title = "Competing-risks analysis" if competing else "Survival analysis"
    body, used = [Section("", opening(found)), *sections(found)], methods(found)
    return Report(title, body, [], used, (Section("References", cited_in(used)),))


@checked_by(
    data=TABLE | instance("the imputations of crisk.impute", Imputations, ImputedFits),
    exclude=CONDITIONS,
    times=some_times(50),
)
@documents_options
def report(
    formula: str,
    data: Data | Imputations | Sequence[RegressionResults],
    *,
    by: Variable | None = None,
    cause: Labels | None = None,
    times: Times | None = None,
    exclude: Mapping[str, Variable] | None = None,
    labels: Mapping[str, str] | None = None,
    ties: Literal["breslow", "efron", "exact"] = "breslow",
    **options: Unpack[DataOptions],
) -> Report:
    """Run the whole analysis, on one set of rows, and write it up.

    It opens with the question, who was left out, and the answer: crude, then adjusted. Then come
    Table 1, the incidence with Gray's test, cause-specific and subdistribution hazard ratios,
    checks, the worst cases and the methods. With one cause it gives Kaplan-Meier and Cox.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ arm + age"``.
    data : DataFrame, Cohort or Imputations
        A cohort adds the flow diagram. Imputations, or the fits that they gave, are pooled, with
        the complete cases as a sensitivity analysis.
    by : column name, optional
        The groups that are described and compared. For their adjusted risks and ratios, put it in
        the formula too.
    cause : label or list, optional
        The cause of interest; by default each in turn.
    times : array_like, optional
        When to give the risks; by default a few round times. The opening quotes the last of them
        at which every group still has ten people at risk, or in a small group a quarter.
    exclude : dict, optional
        Reasons and conditions for leaving people out, as in `cohort`. They add the flow diagram.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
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
    rows = data.imputations if isinstance(data, ImputedFits) else data
    with warnings.catch_warnings(record=True) as caught, working("Writing the report"):
        warnings.simplefilter("always")
        subjects = read_subjects(formula, rows, by, exclude, labels, options)
        warn_if_split(subjects.first, "Counts are of rows, and follow-up is not described.")
        written = _write(analyse(subjects, cause, times, ties))
    cautions = {str(each.message): each.category for each in caught}
    for message, category in cautions.items():
        # That the Fine-Gray risks overshoot is common, and is for the report's readers.
        if category is not InterpretationWarning:
            warn(message, category)
    return replace(written, warnings=[x for x, kind in cautions.items() if issubclass(kind, _OURS)])
