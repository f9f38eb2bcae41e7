"""Every public model, test and layout behind one call, so that a case can be put to all."""

import numpy as np
import pytest

import crisk


def _regression(model, **fixed):
    def run(formula, data, cause, **options):
        options |= {"cause": cause} if "cause" in fixed else {}
        fit = model.from_formula(formula, data, **fixed | options).fit()
        return np.append(fit.params, fit.bse)

    return run


def _test(test):
    return lambda formula, data, cause, **options: [
        test(formula, data, cause=cause, **options).statistic
    ]


def _incidence(formula, data, cause, **options):
    fit = crisk.CumulativeIncidence.from_formula(formula, data, **options).fit()
    return fit.incidence(cause=cause)[["n_risk", "estimate", "se"]]


def _kaplan_meier(formula, data, cause, **options):
    fit = crisk.KaplanMeier.from_formula(formula, data, cause=cause, **options).fit()
    return fit.survival()[["n_risk", "estimate", "se"]]


def _split_rows(layout):
    return lambda formula, data, cause, **options: np.sort(
        layout(formula, data, [3, 8], **options)["period"]
    )


def _landmark(formula, data, cause, **options):
    return crisk.landmark(formula, data, times=1, window=20, cause=cause, **options).summary_frame()


def _tipping_point(formula, data, cause, **options):
    found = crisk.tipping_point(
        formula, data, cause=cause, deltas=[], repeats=2, rng=0, progress=False, **options
    )
    return found.summary_frame()[["coef", "se"]]


def _occupation(formula, data, cause, **options):
    fit = crisk.MultiState.from_formula(formula, data, **options).fit()
    return fit.occupation(state=cause)[["estimate", "se"]]


def _net_survival(formula, data, cause, **options):
    return crisk.net_survival(formula, data, cause=cause, tau=0.5, **options).survival()["estimate"]


def _pseudo_values(formula, data, cause, **options):
    return crisk.pseudo_values(formula, data, times=5, cause=cause, **options)["pseudo"]


def _worst_case(formula, data, cause, **options):
    return crisk.worst_case(formula, data, cause=cause, **options).summary_frame()


def _lunn_mcneil_rows(formula, data, cause, **options):
    return crisk.layouts.lunn_mcneil(formula, data, **options)["status"].sum()


def _fine_gray_rows(formula, data, cause, **options):
    return np.sort(crisk.layouts.fine_gray(formula, data, cause=cause, **options)["case_weight"])


def _risk_sets(formula, data, cause, **options):
    return crisk.layouts.risk_sets(formula, data, cause=cause, **options)[["n_risk", "n_event"]]


FITS = {
    "CoxPH": _regression(crisk.CoxPH, cause=None),
    "FineGray": _regression(crisk.FineGray, cause=None),
    "CauseSpecificCox": _regression(crisk.CauseSpecificCox),
    "LunnMcNeil": _regression(crisk.LunnMcNeil),
    "ParametricSurvival": _regression(crisk.ParametricSurvival, cause=None, dist="exponential"),
    "CauseSpecificParametric": _regression(crisk.CauseSpecificParametric, dist="exponential"),
    "MultiStateCox": _regression(crisk.MultiStateCox),
    "landmark": _landmark,
    "tipping_point": _tipping_point,
    "worst_case": _worst_case,
}
LAYOUTS = {
    "pseudo_values": _pseudo_values,
    "lunn_mcneil": _lunn_mcneil_rows,
    "fine_gray": _fine_gray_rows,
    "risk_sets": _risk_sets,
    "split": _split_rows(crisk.layouts.split),
    "person_period": _split_rows(crisk.layouts.person_period),
}
GROUPED = {
    "CumulativeIncidence": _incidence,
    "KaplanMeier": _kaplan_meier,
    "logrank_test": _test(crisk.logrank_test),
    "MultiState": _occupation,
    "net_survival": _net_survival,
    "gray_test": _test(crisk.gray_test),
    "pepe_mori_test": _test(crisk.pepe_mori_test),
}
NO_ENTRY = ["pepe_mori_test", "pseudo_values", "landmark"]
PARAMETRIC = ["ParametricSurvival", "CauseSpecificParametric"]


class Analysis:
    """Runs one of them on the covariates x and g, or on the groups g, and returns its numbers."""

    def __init__(self, name):
        self.name, self.run = name, (FITS | LAYOUTS | GROUPED)[name]

    def __call__(self, data, right=None, left="Surv(time, cause)", cause=1, **options):
        right = right or ("g" if self.name in GROUPED else "x + g")
        return self.run(f"{left} ~ {right}", data, cause, **options)


def over(*groups, but=()):
    names = [name for group in groups for name in group if name not in but]
    return pytest.mark.parametrize("analyse", [Analysis(name) for name in names], ids=names)


everywhere = over(FITS, LAYOUTS, GROUPED)
with_entry = over(FITS, LAYOUTS, GROUPED, but=NO_ENTRY)
with_covariates = over(FITS, LAYOUTS)
in_fits = over(FITS)
