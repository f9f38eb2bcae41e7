"""The report."""

import numpy as np
from helpers import build, split_rows

import crisk

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"


def test_report(data, tmp_path):
    data = data.assign(g=data["g"].replace("a", "<script>$a$"), x=data["x"].where(data.index > 0))
    written = crisk.report("Surv(time, cause) ~ x + g", data, by="g")
    complete, text = data.iloc[1:], str(written)
    assert f"{crisk.gray_test('Surv(time, cause) ~ g', complete, cause=2).pvalue:.3f}" in text
    fit = build("FineGray", "Surv(time, cause) ~ x + g", data, cause=3).fit()
    assert f"{np.exp(fit.params['x']):.2f} (" in text
    assert "1 (missing x)" in written.methods and "Breslow" in written.methods
    written.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and "http" not in page.replace("data:image", "")[:600]
    )
    assert page.count('src="data:image/png') == page.count("src=") == 6


def test_one_cause_of_interest(data):
    """A cause with a single event cannot be modelled, which does not bear on another."""
    data = data.assign(cause=data["cause"].mask(data.index == 0, 4))
    written = crisk.report(FORMULA, data, by="z", cause=1, times=8, labels={"z": "Arm"})
    opening = " ".join(str(written).split("Participants")[0].split())
    risks = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ z", data).fit()
    assert f"was {100 * risks.incidence(8, 1)['estimate'][0]:.1f}%" in opening
    assert f"{np.exp(build('CoxPH', FORMULA, data).fit().params['z']):.2f} (95% CI" in opening
    assert f"cause 1: {(data['cause'] == 1).sum()};" in opening and "differ by arm" in opening
    assert written.warnings == [] and written.as_html().count("<img") == 2


def test_counted_and_split_rows_describe_the_same_people(data):
    def tables(formula, rows, **options):
        text = str(crisk.report(formula, rows, by="z", cause=1, times=8, **options))
        return text[: text.index("Checks")]

    data = data.assign(k=data.index % 2 + 1, entry=0.0)
    plain = tables(FORMULA, whole := data.loc[data.index.repeat(data["k"])])
    assert tables(FORMULA, data, freq_weights="k") == plain
    assert tables("Surv(entry, time, cause) ~ x + z", split_rows(whole, [4]), id="subject") == plain


def test_the_report_warns_when_fine_gray_risks_pass_one():
    data = crisk.simulate.cause_specific(
        {"x": np.linspace(-2, 2, 300)}, {1: 1, 2: 1}, effects={1: {"x": 2}}, rng=0
    )
    written = crisk.report("Surv(time, cause) ~ x", data, censored=[])
    assert "sum to more than 1" in written.warnings[0] and "sum to more than 1" in written.as_html()


def test_narrow_limits_are_printed_apart():
    """Of 4,000,000, a quarter fail by time 1: the standard error is 0.02 percentage points."""
    counts = {"time": [1, 1, 2], "cause": [1, 2, 0], "n": [10**6, 10**6, 2 * 10**6]}
    text = " ".join(str(crisk.report(OUTCOME, counts, times=1, cause=1, freq_weights="n")).split())
    assert "25.00% (95% CI 24.96 to 25.04)" in text and "25.00 (24.96, 25.04)" in text
