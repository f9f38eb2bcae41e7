"""From each earlier format to the next. Nothing else knows an earlier format.

Format 1 held each object's attributes as they were, under the name of its class. A private
attribute becomes the field of that name without its underscore.
"""

from collections.abc import Callable
from typing import Any

from crisk.saving.fields import declared
from crisk.saving.tree import TAG

# Format 1's attributes, with a dot for the underscore that made one private.
_MODEL = ".data .outline"
_REGRESSION = f"{_MODEL} exog_names .terms"
_JOINED = f"{_REGRESSION} .models .places .rows"
_STATES = f"{_JOINED} ties clock .common .common_to .histories .last .sides .states"
_RESULTS = "model llnull cov_type .solution .correction .cov"
_HAZARDS = f"{_RESULTS} .hazards .baselines .mappings .signature .penalty"
_FRAILTY = "theta .llf_plain .log_frailty"
_SMOOTH = f"{_RESULTS} .hazards .ratio .signature .span"
_CURVES = "model groups .correction .grouping .outline .tables .variance .variances"
_ATTRIBUTES = {
    "Baseline": "strata time hazard variance mean headcount first last",
    "BootstrapResults": "replicates failed .estimate",
    "CauseSpecificCox": f"{_JOINED} ties",
    "CauseSpecificCoxResults": f"{_HAZARDS} .fits",
    "CauseSpecificParametric": _JOINED,
    "CauseSpecificParametricResults": f"{_SMOOTH} .fits",
    "Comparison": ".fits .cause",
    "Counts": "time at_risk hazard ending entry entering continuing",
    "CoxFrailtyResults": f"{_HAZARDS} {_FRAILTY}",
    "CoxPH": f"{_REGRESSION} ties .codes .frailty .shared",
    "CoxPHResults": _HAZARDS,
    "CumulativeIncidence": _MODEL,
    "CumulativeIncidenceResults": _CURVES,
    "Design": "factors columns terms",
    "Distribution": "",
    "Exponential": "metric",
    "Expression": "name columns source outside memory row_wise types",
    "Factor": "expression levels",
    "FineGray": f"{_REGRESSION} ties .codes .risk",
    "FineGrayResults": _HAZARDS,
    "FollowUp": "grid exit entry status weight count",
    "Gompertz": "",
    "Grouping": "factors cells",
    "Hazard": "label recipe part mapping centre offset_centre intercept shift",
    "HazardResults": _HAZARDS,
    "Histories": "origin target",
    "HypothesisTest": "name statistic df pvalue table by_time .facts .notes",
    "IllnessDeath": f"{_STATES} .frailty .shared",
    "IllnessDeathFrailtyResults": f"{_HAZARDS} {_FRAILTY} .fits",
    "KaplanMeier": f"{_MODEL} .codes .comparable",
    "KaplanMeierResults": f"{_CURVES} conf_type .codes",
    "LandmarkResults": "window .fits .cause",
    "LocationScale": "name metric errors parameters origin allows_zero",
    "LunnMcNeil": f"{_REGRESSION} ties form .design .reference .common .maps",
    "LunnMcNeilResults": _HAZARDS,
    "Model": f"{_REGRESSION} .made_with .made_of",
    "MultiState": f"{_MODEL} .states .histories",
    "MultiStateCox": f"{_STATES} .frailty .shared",
    "MultiStateCoxResults": f"{_HAZARDS} .fits",
    "MultiStateResults": f"{_CURVES} states .curves",
    "NetSurvivalResults": ".incidence .codes .copula .taus",
    "Outline": "formula names causes events nobs censored subjects clusters dropped in_days start "
    "censoring first_entry",
    "ParametricResults": f"{_SMOOTH} llf_log_time theta .llf_plain .tied",
    "ParametricSurvival": f"{_REGRESSION} .codes .dist .frailty .shared .shape .shape_design",
    "Piece": "factor label coding column",
    "Population": "conditional frailty name metric origin parameters",
    "PredictionResults": "predicted se .scale",
    "Predictors": "recipe values stratum offset",
    "Recipe": "design strata offsets",
    "RecurrentCox": f"{_REGRESSION} ties form .codes",
    "RecurrentCoxResults": _HAZARDS,
    "RegressionResults": _RESULTS,
    "Results": f"{_RESULTS} .risk_baseline",
    "RiskSets": ".sample .codes",
    "Rows": "columns index",
    "Sample": "outline rows position follow predictors groups group cluster subject",
    "ScoreResults": ".scores .calibration .facts",
    "Segments": "bounds",
    "SmoothHazard": "label dist recipe shape first",
    "Solution": "params loglike inverse iterations converged infinite",
    "StandardizedResults": ".column .levels .times .estimate .cov .labels",
    "StateCurves": "time tables entering estimate variance last moves",
    "States": "labels counts initial origin",
    "Subdistribution": "groups truncated first_competing",
    "SurvivalData": ".sample",
    "TimeScaleResults": ".fits .strata",
    "TippingPointResults": "independent failed .deltas .draws",
    "Transition": f"{_HAZARDS} .whole .of_frailty",
    "WorstCaseResults": "independent all_fail all_survive failed .fractions .draws",
}
# The fields that format 1 did not have, or left to a default of the class.
_NONE = "continuing first_entry frailty made_of made_with moves penalty risk_baseline rows"
_NONE += " variances whole"
_ABSENT: dict[str, Any] = dict.fromkeys(_NONE.split())
_ABSENT |= {"comparable": True, "of_frailty": False, "shared": "", "tied": False, "types": ()}


def _declared(node: dict[Any, Any]) -> dict[Any, Any]:
    """A node of format 1, whose tag is a name or a user's class, with the fields of format 2."""
    cls = node.get(TAG)
    tag = cls.removeprefix("_") if isinstance(cls, str) else cls and declared(cls)[0]
    if tag not in _ATTRIBUTES:
        return node
    rest, new = {k: v for k, v in node.items() if k != TAG}, {TAG: tag}
    for name in _ATTRIBUTES[tag].split():
        field, attribute = name.lstrip("."), name.replace(".", "_")
        if attribute in rest or field in _ABSENT:
            new[field] = rest.pop(attribute, _ABSENT.get(field))
    return (
        new | ({} if isinstance(cls, str) else {"class": cls}) | ({"extra": rest} if rest else {})
    )


def _rewritten(node: Any, step: Callable[[Any], Any], seen: dict[int, Any]) -> Any:
    """A tree with `step` taken on each of its dicts. What it held twice is still one node."""
    if type(node) in (list, tuple):
        return type(node)(_rewritten(part, step, seen) for part in node)
    if type(node) is not dict:
        return node
    if id(node) not in seen:
        seen[id(node)] = step({key: _rewritten(value, step, seen) for key, value in node.items()})
    return seen[id(node)]


# The fields that format 3 added. Format 2 did not record them, so they are None: unknown.
_DERIVED = "question method"
_NEW_IN_3 = {
    "BootstrapResults": "question",
    "LabelledOutline": "people sources digest",
    "Outline": "people sources digest",
    "PooledRisks": _DERIVED,
    "PredictionResults": _DERIVED,
    "ScoreResults": "question",
    "Scores": "question",
    "StandardizedResults": _DERIVED,
    "SubgroupResults": f"{_DERIVED} profiled",
    "TreatmentEffectResults": _DERIVED,
}


def _with_question(node: dict[Any, Any]) -> dict[Any, Any]:
    """A node of format 2 with the fields of format 3."""
    tag = node.get(TAG)
    if tag not in _NEW_IN_3:
        return node
    new = node | dict.fromkeys(_NEW_IN_3[tag].split())
    if "people" in new:
        # Without entry times no person can have two rows.
        new["people"] = node["subjects"] or (None if "entry" in node["names"] else node["nobs"])
    if tag == "SubgroupResults":
        # Its test of interaction was of another model than its rows, and could be far too small.
        new["notes"] = [*(x.replace(_UNTRUE, "") for x in node["notes"]), _OLD_TEST]
    return new


_UNTRUE = " with profile limits and tests of single coefficients"
_OLD_TEST = (
    "Saved by an earlier release, whose p for interaction is of a product added to the whole "
    "model, and may not agree with these rows. Call crisk.subgroups again."
)


# STEPS[k] rewrites a tree of format k as one of format k + 1.
STEPS: dict[int, Callable[[Any], Any]] = {
    1: lambda state: _rewritten(state, _declared, {}),
    2: lambda state: _rewritten(state, _with_question, {}),
}
