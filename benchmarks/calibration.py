"""Coverage of 95% intervals and size of 5% tests, where R gives no reference.

    python benchmarks/calibration.py [--runs N] [--write] [family ...]

Exits non-zero if a coverage is outside 93-97%, or a size outside 3-7%.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pages
import pandas as pd
from cohorts import EFFECT, cause_specific_risk, cohort, fine_gray_risk
from joblib import Parallel, delayed

import crisk

# What was checked, on which data, and whether the interval covered or the test rejected.
Checks = Iterator[tuple[str, str, str, bool]]
NEW = {"x": 0.5, "z": 1}
SETTINGS = {
    "ties": ({}, {}),
    "ties, entry": ({"late": True}, {"entry": "entry"}),
    "ties, entry, clusters, weights": (
        {"late": True, "clustered": True, "size": 1200},
        {"entry": "entry", "cluster": "cluster", "weights": "w"},
    ),
}


def covers(frame: pd.DataFrame, truth: float) -> tuple[str, bool]:
    """Whether the first row's interval holds the truth."""
    return "coverage", frame["lower"].iloc[0] <= truth <= frame["upper"].iloc[0]


def rejects(test: crisk.HypothesisTest) -> tuple[str, bool]:
    """Whether a test of a true hypothesis rejects it."""
    return "size", test.pvalue < 0.05


def cox(rng: np.random.Generator) -> Checks:
    """Cause-specific and Lunn-McNeil fits."""
    formula, truth = "Surv(time, cause) ~ x + z", cause_specific_risk(1, 0.5)
    for setting in list(SETTINGS)[1:]:
        design, options = SETTINGS[setting]
        data, options = cohort(rng, **design), {"ties": "efron", **options}
        fit = crisk.CauseSpecificCox.from_formula(formula, data, **options).fit()
        risk = fit.get_prediction(NEW, 1.5, cause=1, start=0.5).summary_frame()
        yield "`CauseSpecificCox` risk, from `start=`", setting, *covers(risk, truth)
        fit = crisk.CauseSpecificCox.from_formula(formula + " + z:_t", data, **options).fit()
        risk = fit.get_prediction(NEW, 1, cause=1).summary_frame()
        yield "`CauseSpecificCox` risk, with `_t`", setting, *covers(risk, truth)
        joint = crisk.LunnMcNeil.from_formula(formula, data, form="unstratified", **options).fit()
        risk = joint.get_prediction(NEW, 1, cause=1).summary_frame()
        yield "`LunnMcNeil` unstratified risk", setting, *covers(risk, truth)
        yield "`test_equal_effects`", setting, *rejects(joint.test_equal_effects(["z"]))
    fit = crisk.CoxPH.from_formula(formula, data, cause=1, **options).fit()
    yield "`CoxPH.test_ph`, robust", setting, *rejects(fit.test_ph())
    data = cohort(rng, late=True)
    fit = crisk.CoxPH.from_formula(formula, data, cause=1, entry="entry", ties="exact").fit()
    yield (
        "`CoxPH` hazard ratio, exact ties",
        "ties, entry",
        *covers(fit.hazard_ratios(), np.exp(EFFECT)),
    )
    for method in ("correlation", "scaled"):
        yield f'`test_ph("{method}")`', "ties, entry", *rejects(fit.test_ph(method))


def fine_gray(rng: np.random.Generator) -> Checks:
    """Fine-Gray fits, with censoring by group."""
    formula = "Surv(time, cause) ~ x + z"
    for setting, (design, options) in SETTINGS.items():
        data = cohort(rng, "fine-gray", **design)
        options = {"cause": 1, "censoring": "s", "ties": "efron", **options}
        fit = crisk.FineGray.from_formula(formula, data, **options).fit()
        yield "`FineGray` hazard ratio", setting, *covers(fit.hazard_ratios(), np.exp(EFFECT))
        risk = fit.get_prediction(NEW, 1).summary_frame()
        yield "`FineGray` risk", setting, *covers(risk, fine_gray_risk(1, 0.5))
        yield "`FineGray.test_ph`", setting, *rejects(fit.test_ph())
    fit = crisk.FineGray.from_formula(
        formula + " + x:I(_t > 0.5) + strata(g)", data, **options
    ).fit()
    ratio = fit.hazard_ratios(times=1)
    yield "`FineGray` hazard ratio at a time, strata", setting, *covers(ratio, np.exp(EFFECT))


def curves(rng: np.random.Generator) -> Checks:
    """Aalen-Johansen curves and the tests that compare them."""
    incidence = cause_specific_risk(1)
    conditional = incidence / (1 - cause_specific_risk(1, cause=2))
    for setting in list(SETTINGS)[1:]:
        design, options = SETTINGS[setting]
        data = cohort(rng, effect=False, **design)
        fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data, **options).fit()
        yield (
            "Incidence, from `start=`",
            setting,
            *covers(fit.incidence(1.5, 1, start=0.5), incidence),
        )
        yield "CPC", setting, *covers(fit.conditional_probability(1, 1), conditional)
        test = crisk.gray_test("Surv(time, cause) ~ z + strata(s)", data, cause=1, **options)
        yield "`gray_test`, strata", setting, *rejects(test)
    data = cohort(rng, effect=False)
    fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit(
        variance="aalen"
    )
    yield "CPC, Pepe-Mori variance", "ties", *covers(fit.conditional_probability(1, 1), conditional)
    for curve in ("incidence", "conditional"):
        for right, name in (
            ("s", "2 groups"),
            ("g", "3 groups"),
            ("g + strata(s)", "3 groups, 2 strata"),
        ):
            # The published two-group test of incidence has a reference: it equals compCIF.
            variance = "aalen" if (curve, right) == ("incidence", "s") else None
            formula = f"Surv(time, cause) ~ {right}"
            test = crisk.pepe_mori_test(formula, data, cause=1, curve=curve, variance=variance)
            name += ", Aalen variance" * bool(variance)
            yield f"`pepe_mori_test`, {curve}, {name}", "ties", *rejects(test)


def classic(rng: np.random.Generator) -> Checks:
    """Single-event methods with a robust variance."""
    setting = list(SETTINGS)[-1]
    design, options = SETTINGS[setting]
    data, options = cohort(rng, effect=False, **design), {"cause": 1, **options}
    fit = crisk.KaplanMeier.from_formula("Surv(time, cause) ~ z", data, **options).fit()
    yield "`KaplanMeier` survival", setting, *covers(fit.survival(1), np.exp(-0.5))
    yield "`rate_ratios`", setting, *covers(fit.rate_ratios(), 1.0)
    test = crisk.logrank_test("Surv(time, cause) ~ z", data, weighting="peto", **options)
    yield "`logrank_test`, Peto", setting, *rejects(test)
    fit = crisk.CoxPH.from_formula("Surv(time, cause) ~ z + strata(g)", data, **options).fit()
    yield "`test_no_interaction`", setting, *rejects(fit.test_no_interaction())


FAMILIES: dict[str, Callable[[np.random.Generator], Checks]] = {
    family.__name__: family for family in (cox, fine_gray, curves, classic)
}


def run(name: str, seed: int) -> list[tuple[str, str, str, bool]]:
    """One run of one family. A thin early risk set is part of the design; no run is dropped."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crisk.DataWarning)
        return list(FAMILIES[name](np.random.default_rng([2026, seed, *name.encode()])))


def main() -> int:
    """Print a table for each family."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments, failed = parser.parse_args(), False
    for name in arguments.families:
        runs = Parallel(arguments.jobs)(delayed(run)(name, seed) for seed in range(arguments.runs))
        frame = pd.DataFrame([check for each in runs for check in each])
        rows = []
        for (what, setting, kind), rate in frame.groupby([0, 1, 2], sort=False)[3].mean().items():
            failed |= abs(rate - (0.95 if kind == "coverage" else 0.05)) > 0.02 + 1e-9
            rows.append([what, setting, f"{kind} {100 * rate:.1f}%"])
        table = pages.markdown(
            ["Interval or test", "Data", f"{arguments.runs:,} runs"], sorted(rows)
        )
        print(table, end="\n\n", flush=True)
        if arguments.write:
            pages.write("validation.md", name, table)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
