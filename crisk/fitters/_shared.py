"""What the fitters share: lifelines' argument names, and its way of printing."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import (
    ANY,
    ARRAY,
    LABEL,
    TABLE,
    TEXT,
    instance,
    number,
    pair,
    some,
    whole,
)
from crisk.arguments.table import COLUMN, NEW, NOT_NEGATIVE, times
from crisk.errors import DataError, show
from crisk.output.summary import Summary

# As `checked`, with the names of lifelines' arguments.
checked_as_lifelines = checked_by(
    **dict.fromkeys(("df", "training_df"), TABLE),
    **dict.fromkeys(("duration_col", "event_col", "entry_col", "weights_col", "cluster_col"), TEXT),
    **dict.fromkeys(("strata", "columns", "covariates"), some(COLUMN, least=0)),
    **dict.fromkeys(("timeline", "conditional_after"), times()),
    **dict.fromkeys(("event_of_interest", "label"), LABEL),
    **dict.fromkeys(
        ("durations", "event_observed", "values"),
        instance(
            "values",
            np.ndarray,
            pd.Series,
            pd.Index,
            pd.DataFrame,
            pd.api.extensions.ExtensionArray,
            list,
            tuple,
            range,
        ),
    ),
    **dict.fromkeys(
        ("jitter_level", "seed", "batch_mode", "n_baseline_knots", "knots", "breakpoints"), ANY
    ),
    X=NEW,
    penalizer=NOT_NEGATIVE | ARRAY,
    l1_ratio=number(0, 1, "[]"),
    initial_point=ARRAY,
    fit_options=instance("a dict", dict),
    decimals=whole(0, 20),
    p_value_threshold=number(0, 1, "(]"),
    plot_n_bootstraps=whole(0),
    ci_labels=pair(TEXT, "two names"),
)


def refuse(why: str, **given: object) -> None:
    """Refuse those of lifelines' arguments that are given and that crisk cannot honour."""
    for name, value in given.items():
        if value is not None:
            raise DataError(f"{name}= cannot be honoured: {why}. Omit it.")


def print_table(
    own: Summary,
    table: pd.DataFrame,
    decimals: int,
    style: str | None,
    columns: Any,
    more: dict[str, Any],
) -> None:
    """Print lifelines' table under crisk's facts and notes."""
    if unknown := set(np.atleast_1d(columns or [])) - set(table.columns):
        raise DataError(f"columns= names {show(unknown)}, but there are {show(table.columns, 12)}.")
    table = table[np.atleast_1d(columns)] if columns else table
    cells = table.map(lambda x: "" if np.isnan(x) else f"{x:.{decimals}f}")
    if "p" in table:
        least = 5 * 10.0 ** (-decimals - 1)
        cells["p"] = cells["p"].mask(table["p"] < least, f"<{least:.{decimals + 1}f}")
    facts = own.facts | {name: str(value) for name, value in more.items()}
    shown = Summary(own.title, facts, [cells], own.notes)
    print(getattr(shown, {"html": "as_html", "latex": "as_latex"}.get(style or "", "as_text"))())
