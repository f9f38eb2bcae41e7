"""The conditional probability curve (CPC) of Pepe and Mori (1993).

It is F1 / (1 - F2): the chance of having failed from the cause by a time, among those who have not
failed from another by then. `CumulativeIncidenceResults.conditional_probability` returns it.
"""

from crisk.nonparametric.curve_results import CurveResults
from crisk.nonparametric.curves import Counts, Curve, estimator, recoding


def conditional_curve(fit: CurveResults, table: Counts, group: int, codes: list[int]) -> Curve:
    """One group's curve for the causes `codes`, with the fit's kind of variance."""
    status = recoding(table, codes, censor_others=False)
    incidence = estimator(table, status)
    if fit._variance == "robust":
        linear = incidence.linearize(conditional=True)
        variance = fit._robust_variance(group, "conditional", status, incidence, linear)
    else:
        variance = incidence.conditional_variance(aalen=fit._variance == "aalen")
    last = table.known_until(0 in incidence.survival[-1:])
    return Curve(table, incidence.own, incidence.conditional, variance, last)
