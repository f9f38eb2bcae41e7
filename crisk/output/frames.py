"""statsmodels' second kind of summary, whose tables are frames."""

import pandas as pd
from statsmodels.iolib import summary2

from crisk.output.summary import Summary


class FrameSummary(summary2.Summary):
    """statsmodels would not escape labels, so HTML and LaTeX are written by `Summary`."""

    def __init__(self, own: Summary, coefficients: pd.DataFrame) -> None:
        super().__init__()
        self.add_title(own.title)
        self.add_dict({f"{name}:": value for name, value in own.facts.items()}, ncols=1)
        self.add_df(coefficients)
        self.extra_txt += own.notes

    def _escaping(self) -> Summary:
        facts = {name.removesuffix(":"): value for name, value in self.tables[0].to_numpy()}
        return Summary(self.title, facts, self.tables[1:], self.extra_txt)

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return self._escaping().as_html()

    def as_latex(self, label: str = "") -> str:
        """Return LaTeX tables, under a label if one is given."""
        text = self._escaping().as_latex()
        return f"\\label{{{label}}}\n{text}" if label else text
