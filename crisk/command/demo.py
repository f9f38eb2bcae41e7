"""A whole analysis of the mgus2 data, through the public interface alone."""

import textwrap
from argparse import Namespace

import crisk
from crisk.command.report import deliver

_BY_SEX = "Surv(time, cause) ~ sex"
_ADJUSTED = "Surv(time, cause) ~ age + sex + mspike"
_CAUSE = "progression"
_MONTHS = [60, 120, 240]


def _step(question: str, code: str, *results: object) -> None:
    print(f"\n\n{textwrap.fill(question, 88)}\n>>> {code}")
    for result in results:
        print(f"\n{result}")


def run(chosen: Namespace) -> None:
    """Print the tour, or save a report of the same data."""
    if chosen.out is None:
        _tour()
        return
    labels = {"time": "Months since diagnosis", "sex": "Sex", "age": "Age, years"}
    labels["mspike"] = "M-spike, g/dL"
    data = crisk.datasets.load_mgus2()
    written = crisk.report(_ADJUSTED, data, by="sex", cause=_CAUSE, times=_MONTHS, labels=labels)
    deliver(written, chosen.out)


def _tour() -> None:
    """Print each question, the call that answers it, and the answer."""
    data = crisk.datasets.load_mgus2()
    print(
        f"{len(data):,} Mayo Clinic patients with monoclonal gammopathy (Kyle et al. 2002).\n"
        "Some progress to a plasma cell cancer; most die first. Time is in months.\n"
        ">>> data = crisk.datasets.load_mgus2()\n"
        f">>> by_sex, adjusted = {_BY_SEX!r}, {_ADJUSTED!r}"
    )
    curves = crisk.CumulativeIncidence.from_formula(_BY_SEX, data).fit()
    _step(
        "1. What share progress, and what share die first?",
        "curves = crisk.CumulativeIncidence.from_formula(by_sex, data).fit()",
        curves.summary(_MONTHS),
    )
    _step(
        "2. Of those who have not died first, what share have progressed? "
        "This is the conditional probability curve (CPC).",
        f"curves.conditional_probability({_MONTHS}, cause={_CAUSE!r})",
        curves.conditional_probability(_MONTHS, cause=_CAUSE).round(4).to_string(index=False),
    )
    _step(
        "3. Do women and men differ in incidence?",
        "[crisk.gray_test(by_sex, data, cause=cause) for cause in curves.causes]",
        *(crisk.gray_test(_BY_SEX, data, cause=cause) for cause in curves.causes),
    )
    specific = crisk.CauseSpecificCox.from_formula(_ADJUSTED, data).fit()
    _step(
        "4. What changes the rate of each event, among those still event-free?",
        "specific = crisk.CauseSpecificCox.from_formula(adjusted, data).fit()",
        specific,
    )
    patients = {"age": [60, 80], "sex": ["F", "F"], "mspike": [2.0, 2.0]}
    _step(
        "5. What is the risk of progression for a woman of 60, and for one of 80?",
        f"specific.predict({patients}, times={_MONTHS}, cause={_CAUSE!r})",
        specific.predict(patients, times=_MONTHS, cause=_CAUSE).round(3),
    )
    _step(
        "6. What changes the probability of progression? Age can lower it without lowering "
        "the rate, because the old die first.",
        f"crisk.FineGray.from_formula(adjusted, data, cause={_CAUSE!r}).fit()",
        crisk.FineGray.from_formula(_ADJUSTED, data, cause=_CAUSE).fit(),
    )
    _step(
        "7. Do the covariates act on the two causes alike?",
        "crisk.LunnMcNeil.from_formula(adjusted, data).fit().test_equal_effects()",
        crisk.LunnMcNeil.from_formula(_ADJUSTED, data).fit().test_equal_effects(),
    )
    _step(
        "8. How much could the answer change if death and progression are not independent?",
        f"crisk.worst_case(adjusted, data, cause={_CAUSE!r})",
        crisk.worst_case(_ADJUSTED, data, cause=_CAUSE),
    )
