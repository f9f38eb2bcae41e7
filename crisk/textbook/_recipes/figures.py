"""Chapter 9's figures. Each script draws on `ax`."""

from dataclasses import dataclass

from crisk.textbook._recipes.competing import BYAR, HEAD_AND_NECK
from crisk.textbook._recipes.writing import fitted, script


@dataclass(frozen=True)
class BookFigure:
    """A figure's title, and the lines that draw it."""

    title: str
    lines: tuple[str, ...]

    @property
    def drawing(self) -> str:
        """The script that draws on a given `ax`."""
        return script(*self.lines)

    @property
    def code(self) -> str:
        """The same, with the lines that open a figure and show it."""
        return script("_, ax = plt.subplots()", *self.lines, "plt.show()")


_ARMS = (
    BYAR,
    'data["Treatment"] = data["Rx"].map({0: "Placebo or low dose", 1: "High dose"})',
    fitted("CumulativeIncidence", "Surv(time, cause) ~ Treatment"),
)

FIGURES = {
    "ch9.figure-km": BookFigure(
        "Head and neck cancer: cumulative incidence against 1 - Kaplan-Meier",
        (
            HEAD_AND_NECK,
            """
            ax = fit.plot_against_km(cause=1, ax=ax)
            ax.set(xlabel="Months", ylabel="Probability of death from cancer")
            """,
        ),
    ),
    "ch9.figure-cic": BookFigure(
        "Byar: cumulative incidence by treatment, with Gray's test",
        (
            *_ARMS,
            """
            ax = fit.plot(cause=1, bands=False, ax=ax)
            ax.set(xlabel="Months", ylabel="Cumulative incidence of death from cancer")
            """,
        ),
    ),
    "ch9.figure-cpc": BookFigure(
        "Byar: conditional probability by treatment, with the Pepe-Mori test",
        (
            *_ARMS,
            """
            test = crisk.pepe_mori_test(formula, data, cause=1, curve="conditional")
            ax = fit.plot(cause=1, curve="conditional", bands=False, ax=ax)
            ax.set(xlabel="Months", ylabel="Conditional probability of death from cancer")
            ax.text(0.03, 0.95, f"Pepe-Mori test: p = {test.pvalue:.3f}", transform=ax.transAxes)
            """,
        ),
    ),
}
