"""lifelines' Cox fitters, on rows that are already laid out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crisk.backends.guard import guarded
from crisk.kernels.arrays import Floats, Ints

# lifelines' defaults stop about 1e-5 from the maximum.
_TIGHT = {"precision": 1e-14, "r_precision": 1e-16, "max_steps": 200}


@dataclass(frozen=True)
class CoxRows:
    """Weighted rows at risk on (start, stop]; `start` is None if all are from the beginning."""

    names: list[str]
    exog: Floats
    start: Floats | None
    stop: Floats
    status: Ints
    weight: Floats
    stratum: Ints


def fit_cox(rows: CoxRows, penalizer: Any = 0.0, l1_ratio: float = 0.0) -> Any:
    """Fit with Efron's ties: a `CoxTimeVaryingFitter` if rows start late, else a `CoxPHFitter`.

    `CoxPHFitter` takes entry times too, but its baseline ignores them.
    """
    from lifelines import CoxPHFitter, CoxTimeVaryingFitter

    reserved = {"start", "stop", "event", "case_weight", "stratum", "row"}
    names = [name + "_" * (name in reserved) for name in rows.names]
    frame = pd.DataFrame(rows.exog, columns=names).assign(stop=rows.stop, event=rows.status)
    options: dict[str, Any] = {"event_col": "event", "fit_options": _TIGHT}
    if (rows.weight != 1).any():
        frame["case_weight"], options["weights_col"] = (
            rows.weight / rows.weight.mean(),
            "case_weight",
        )
    if rows.stratum.any():
        frame["stratum"], options["strata"] = rows.stratum, ["stratum"]
    with guarded("Fit without engine='lifelines' to see which term is at fault."):
        if rows.start is None:
            return CoxPHFitter(penalizer=penalizer, l1_ratio=l1_ratio).fit(frame, "stop", **options)
        frame = frame.assign(start=rows.start, row=np.arange(len(frame)))
        fitter = CoxTimeVaryingFitter(penalizer=penalizer, l1_ratio=l1_ratio)
        return fitter.fit(frame, id_col="row", **options)
