"""Labels beyond ASCII, in LaTeX and in figures."""

import io
import shutil
import subprocess

import pytest
from matplotlib import font_manager, pyplot

import crisk
from crisk.output.latex import latex

LABELS = {
    "κ/λ ratio, ΔHb": r"$\kappa$/$\lambda$ ratio, $\Delta$Hb",
    "10⁻⁹/L, PaO₂, m²": r"10\textsuperscript{$-$9}/L, PaO\textsubscript{2}, m\textsuperscript{2}",
    "ΑΒ Ωο, stage Ⅲ ≥\u202f5%": r"AB $\Omega$$o$, stage III $\geq$ 5\%",
    "de\u0301ce\u0300s, µg, ±1°": "décès, µg, ±1°",
}


@pytest.mark.parametrize("label", LABELS)
def test_latex(label):
    assert latex(label) == LABELS[label]


def test_latex_warns_of_a_script_that_pdflatex_lacks():
    with pytest.warns(crisk.DataWarning, match="'男'.*xelatex"):
        assert latex("男") == "男"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    greek = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
    data = {name: [1.0, 2, 3] for name in [*LABELS, greek, "⁰¹²³⁴⁵⁶⁷⁸⁹⁺ⁿ₀₁₉ₐ ≠≈∞√′→‰×"]}
    table = crisk.tables.baseline(data, list(data)).as_latex()
    page = f"\\documentclass{{article}}\\begin{{document}}\n{table}\n\\end{{document}}"
    (tmp_path / "a.tex").write_text(page, "utf-8")
    job = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "a.tex"]
    assert subprocess.run(job, cwd=tmp_path, capture_output=True).returncode == 0


def drawn(label, data):
    named = data.assign(g=data["z"].map({0: "plain", 1: label}))
    ax = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ g", named).fit().plot(1)
    return ax.figure


def test_a_label_takes_an_installed_font_that_has_its_letters(data):
    """matplotlib's DejaVu Sans lacks this letter, and its STIX has it. A box would warn."""
    figure = drawn("ℊ", data)
    figure.savefig(io.BytesIO())
    legend = figure.axes[0].get_legend().get_texts()
    assert sorted(len(text.get_fontfamily()) for text in legend) == [1, 2]
    pyplot.close(figure)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_label_that_no_font_has_warns(data, monkeypatch):
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [x for x in manager.ttflist if "DejaVu" in x.name])
    with pytest.warns(crisk.DataWarning, match="No font .* '男'"):
        pyplot.close(drawn("男", data))
