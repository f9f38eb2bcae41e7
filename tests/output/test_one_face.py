"""Every result has a frame and a table, and every file is named in the same ways."""

import inspect
import pydoc

import numpy as np
import pandas as pd
import public
import pytest
from helpers import build, close
from saved_results import DATA, FOLDER, MAKERS, SIMPLE

import crisk

FILES = [x for x in sorted(FOLDER.glob("*/*.pickle")) if x.parent.name in ("format-1", "format-3")]


@pytest.mark.parametrize("file", FILES, ids=lambda x: f"{x.parent.name}/{x.stem}")
def test_every_result_has_a_frame_and_a_table(file):
    results = crisk.load(file)
    if file.parent.name == "format-1" and file.stem.startswith(("extension", "robust-curves-bare")):
        return  # These files hold no design, or no errors, and say so.
    assert isinstance(results.summary_frame(), pd.DataFrame)
    table = results.to_table()
    assert len(table.frame) and table.title and "nan" not in table.as_text().split()
    assert table.as_markdown().count("\n|") >= 3 and "tabular" in table.as_latex()


def test_a_table_shows_its_frames_numbers_at_its_level(tmp_path):
    predicted = MAKERS["get_prediction"]()
    table, row = predicted.to_table(digits=4, alpha=0.2), predicted.summary_frame(0.2).iloc[0]
    assert "{estimate:.4f} ({lower:.4f}, {upper:.4f})".format(**row) in table.as_text()
    table.save(tmp_path / "table.csv")
    close(pd.read_csv(tmp_path / "table.csv").iloc[0, -3:], row[["estimate", "lower", "upper"]])


def test_kaplan_meier_contrasts_are_of_independent_curves(data):
    fit = build("KaplanMeier", SIMPLE, data, cause=1).fit()
    (a, b), (first, second) = fit.survival(8, start=2)[["estimate", "se"]].to_numpy().T
    found = fit.difference(8, start=2)
    close(found[["estimate", "se"]], [b - a, np.hypot(first, second)])
    margin = 1.959963984540054 * np.hypot(first / a, second / b)
    found = fit.ratio(8, reference=1, start=2)
    close(found[["estimate", "lower", "upper"]], a / b * np.exp([0, -margin, margin]))


def test_kaplan_meier_contrasts_allow_for_clusters_that_span_the_groups(data):
    twins = pd.concat([data.assign(z=0), data.assign(z=1)])
    found = build("KaplanMeier", SIMPLE, twins, cause=1, cluster="cl").fit().difference(8)
    assert found["se"].item() < 1e-8


@pytest.mark.parametrize("name", ["fname", "path"])
def test_a_file_goes_by_either_name(name, tmp_path):
    fit = build("CoxPH", SIMPLE, DATA).fit()
    fit.save(**{name: tmp_path / "fit"})
    for load in (crisk.load, type(fit).load):
        assert load(**{name: tmp_path / "fit"}).params.equals(fit.params)
    for document in (fit.to_table(), crisk.report("Surv(time, cause) ~ 1", DATA)):
        document.save(**{name: tmp_path / "out.md"})
        assert "\n| " in (tmp_path / "out.md").read_text("utf-8")
    for call in (fit.save, crisk.load, fit.to_table().save):
        for files in ({}, {"fname": "a.md", "path": "b.md"}):
            with pytest.raises(TypeError, match="one file"):
                call(**files)


def test_a_report_is_markdown_if_it_is_named_so(tmp_path):
    written = crisk.report(SIMPLE, DATA, by="z", cause=1, labels={"z": "<b>*arm*"})
    written.save(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text("utf-8")
    assert text.startswith("# Competing-risks analysis\n") and "\n## Methods\n" in text
    assert "<b>" not in text and r"\*arm\*" in text
    assert text.count("][figure-") == text.count("]: data:image/png;base64,") == 2
    with pytest.warns(crisk.DataWarning, match="It is HTML"):
        written.save(tmp_path / "report.rmd")
    assert (tmp_path / "report.rmd").read_text("utf-8") == written.as_html()


def test_signatures_are_short():
    opening = pydoc.render_doc(crisk.FineGray, renderer=pydoc.plaintext).splitlines()[3]
    assert opening.startswith(" |  FineGray(") and len(opening) < 450
    functions = [*public.FUNCTIONS.values()]
    functions += [getattr(x, name) for x in public.CLASSES.values() for name in public.methods(x)]
    assert [x for x in functions if "_SupportsArray" in str(inspect.signature(x))] == []
