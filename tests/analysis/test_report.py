"""The report."""

import numpy as np
from helpers import build

import crisk

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"


def test_report(data, tmp_path):
    data = data.assign(g=data["g"].replace("a", "<script>$a$"), x=data["x"].where(data.index > 0))
    written = crisk.report("Surv(time, cause) ~ x + g", data, by="g")
    complete, text = data.iloc[1:], str(written)
    assert f"{crisk.gray_test('Surv(time, cause) ~ g', complete, cause=2).statistic:.4f}" in text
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


def test_the_report_warns_when_fine_gray_risks_pass_one():
    data = crisk.simulate.cause_specific(
        {"x": np.linspace(-2, 2, 300)}, {1: 1, 2: 1}, effects={1: {"x": 2}}, rng=0
    )
    written = crisk.report("Surv(time, cause) ~ x", data, censored=[])
    assert "sum to more than 1" in written.warnings[0] and "sum to more than 1" in written.as_html()
