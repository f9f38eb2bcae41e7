"""The effects in subgroups, as a frame, a table and a forest plot."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import pandas as pd

from crisk.arguments import checked
from crisk.base.terms import as_ratio
from crisk.formula.labels import level_text
from crisk.kernels.intervals import limits
from crisk.output import grid
from crisk.output.grid import Cell, Column, Grid, Line
from crisk.output.result import Result
from crisk.output.summary import Summary
from crisk.output.table import Table
from crisk.plots import forest
from crisk.plots.style import Axes
from crisk.saving import saved


@checked
@saved(
    "SubgroupResults",
    rows="_rows",
    reference="_reference",
    label="_label",
    ratio="_ratio",
    heading="_heading",
    notes="_notes",
)
@dataclass(frozen=True, repr=False, eq=False)
class SubgroupResults(Result):
    """The results of `subgroups`.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age + sex", data).fit()
    >>> found = crisk.subgroups(fit, "age", by="sex")
    >>> ax, table = found.plot(), found.to_table()
    """

    _rows: pd.DataFrame
    _reference: Hashable | None
    _label: str
    _ratio: str
    _heading: str
    _notes: list[str]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effect in everyone, and then in each level.

        Returns
        -------
        DataFrame
            ``variable, level, contrast, n, events, estimate, lower, upper, p_interaction``.
            ``contrast`` is the term's level that is set against its reference. What cannot be
            estimated in a subgroup is NaN.
        """
        rows = self._rows
        coef, se = rows["coef"].to_numpy(), rows["se"].to_numpy()
        values = as_ratio([coef, *limits(coef, se, alpha, "plain")], self._ratio)
        frame = rows[["variable", "level", "contrast", "n", "events"]]
        estimates = dict(zip(("estimate", "lower", "upper"), values, strict=True))
        return frame.assign(**estimates, p_interaction=rows["p_interaction"])

    def _effect(self, level: Hashable | None) -> str:
        if level is None or self._reference is None:
            return self._label
        return f"{self._label}: {level_text(level)} vs {level_text(self._reference)}"

    @property
    def _title(self) -> str:
        levels = self._rows["contrast"].unique()
        effect = self._effect(levels[0] if len(levels) == 1 else None)
        return f"{self._ratio.replace('_', ' ').capitalize()} ({effect})"

    def _lines(self, alpha: float, digits: int | None) -> Iterator[tuple[Line, list[float] | None]]:
        """Each line, with its estimate and limits if it has them."""
        frame, values = self.summary_frame(alpha), ["estimate", "lower", "upper"]
        digits = grid.decimals(frame[values].to_numpy()) if digits is None else digits
        frame["label"] = self._rows["label"]
        contrasts = frame.groupby(pd.factorize(frame["contrast"])[0], sort=False)
        for _, own in contrasts:
            if len(contrasts) > 1:
                yield Line(self._effect(own["contrast"].iloc[0])), None
            variable = None
            for row in own.to_dict("records"):
                if (within := row["level"] is not None) and variable != row["variable"]:
                    variable, test = row["variable"], grid.pvalue(row["p_interaction"])
                    yield Line(row["label"], [Cell(), Cell(), Cell(), test]), None
                numbers = [row[name] for name in values]
                cells = [grid.number(row["n"]), grid.number(row["events"])]
                cells += [grid.interval(self._heading, numbers, digits), Cell()]
                yield Line(level_text(row["level"]) if within else "All", cells, within), numbers

    def _heads(self, alpha: float) -> list[str]:
        return ["N", "Events", f"{self._heading} ({grid.level(alpha)})", "p, interaction"]

    def to_table(self, *, digits: int | None = None, alpha: float = 0.05) -> Table:
        """Return a `crisk.Table` for a paper, with so many `digits` in the ratios."""
        lines = [line for line, _ in self._lines(alpha, digits)]
        notes = ["The model is refitted in each subgroup. Interactions have Wald tests."]
        notes += ["NE, not estimable."] * bool(self._rows["coef"].isna().any())
        columns, title = [*map(Column, self._heads(alpha))], f"{self._title}, by subgroup"
        layout = Grid(title, "Subgroup", columns, lines, notes + self._notes)
        return Table(self.summary_frame(alpha), layout)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the estimates as a table for people."""
        frame = self.summary_frame(alpha).rename(columns={"p_interaction": "p, interaction"})
        return Summary(f"{self._title}, by subgroup", {}, [frame], self._notes)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw a forest plot, with the counts, the ratios and the tests of interaction."""
        lines, heads = [], self._heads(alpha)
        for line, values in self._lines(alpha, None):
            texts = [cell.text for cell in line.cells]
            look = {"indent": line.indent, "bold": not line.cells}
            lines.append(forest.Line(line.label, texts[:2], texts[2:], values, 0, **look))
        sides = heads[:2], [heads[2], "p for\ninteraction"]
        return forest.forest(lines, sides, self._title, ax, log=self._ratio != "difference")
