"""A model's risk sets written out as rows, for lifelines to fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crisk.backends.cox import CoxRows, HeldEstimates, fit_cox, hold_cox
from crisk.cox.fitting.parts import Structure
from crisk.cox.lifelines_view import LifelinesView
from crisk.errors import DataError, check_size
from crisk.kernels.at_risk.episodes import count_episodes, episodes
from crisk.kernels.likelihoods.exposure import StackedCovariates
from crisk.sample.new_rows import DesignColumns
from crisk.saving.fields import shallow_copy


def _check(model: Any, structure: Structure) -> None:
    if not model.exog_names:
        raise DataError("lifelines needs a covariate to fit. Use KaplanMeier for a curve alone.")
    for hazard in structure.hazards:
        if any(hazard.recipe.design.varying):
            raise DataError("lifelines cannot compute _t. Split the rows with crisk.layouts.split.")
        if hazard.recipe.offsets:
            raise DataError("lifelines has no offset. Remove it, or fit without lifelines.")
    count = model.sample.follow.unweighted().weights.mean()
    rows = sum(count_episodes(structure.parts[h.part].likelihood.sets) for h in structure.hazards)
    what = f"The {rows * count:,.0f} rows that lifelines needs"
    check_size(8 * rows * count * (len(model.exog_names) + 5), what, "Fit without lifelines.")


def _pieces(structure: Structure, size: int) -> Iterator[tuple[Any, ...]]:
    """For each cause: its rows' design, start, stop, status, weight and stratum, in data order."""
    first_stratum = np.cumsum(
        [0, *(len(p.likelihood.sets.strata.bounds) - 1 for p in structure.parts)]
    )
    for number, hazard in enumerate(structure.unstacked.hazards):
        part = structure.unstacked.parts[hazard.part]
        sets, covariates = part.likelihood.sets, part.likelihood.covariates
        rows = episodes(sets)
        source, status = rows.source, rows.status
        if isinstance(covariates, StackedCovariates):
            status = np.where(covariates.cause[source] == number, status, 0)
            covariates = covariates.base
        stratum = np.zeros_like(source) if sets.stratum is None else sets.stratum[source]
        values = covariates.values[source][:, : hazard.centre.shape[1]] + hazard.centre[stratum]
        # Under Efron's rule lifelines' integer weights are not repeated rows.
        count = sets.follow.unweighted().weights[source]
        exog = values @ hazard.mapping + hazard.intercept
        # lifelines gets one table, in which each cause's baseline is a stratum of its own.
        stratum = stratum + first_stratum[structure.hazards[number].part]
        columns = exog, rows.start, rows.stop, status, rows.weight / count, stratum
        order = np.argsort(np.arange(size)[part.rows][source], kind="stable")
        copies = np.repeat(order, count[order].astype(int))
        yield tuple(each[copies] for each in columns)


def _rows(model: Any) -> CoxRows:
    structure = model._structure
    _check(model, structure)
    exog, start, stop, status, weight, stratum = map(
        np.concatenate, zip(*_pieces(structure, len(model.sample)), strict=True)
    )
    late = any(
        p.likelihood.sets.follow.entry is not None or p.observations for p in structure.parts
    )
    return CoxRows(model.exog_names, exog, start if late else None, stop, status, weight, stratum)


def fit_with_lifelines(model: Any) -> Any:
    """Return lifelines' Efron fit of the model."""
    return fit_cox(_rows(model))


def as_lifelines(fit: Any) -> Any:
    """Return a lifelines fitter that holds this fit's coefficients, variance and baselines."""
    rows, params, steps = _rows(fit.model), fit.params.to_numpy(), []
    centre = rows.exog.mean(axis=0)  # lifelines' baselines are at the mean of its rows.
    for part, baseline in enumerate(fit._baselines):
        hazard = next(each for each in fit._hazards if each.part == part)
        linear = (
            centre + hazard.shift - hazard.intercept - hazard.centre @ hazard.mapping
        ) @ params
        for stratum, scale in enumerate(np.exp(linear)):
            slots = baseline.window(stratum, -np.inf, np.inf)
            steps.append((baseline.time[slots], baseline.hazard[slots] * scale))
    alpha, l1_weight = fit._penalty or (0.0, 0.0)
    # Any penalty at all keeps lifelines from offering tests that this fit does not have.
    if fit.cov_type == "none" and not np.any(alpha):
        alpha = 1e-9
    # lifelines multiplies the penalty by its number of rows, and is given weights of mean 1.
    penalizer = alpha * fit.model.sample.weighted_people / rows.weight.sum()
    if np.ndim(penalizer) and not np.ptp(penalizer):
        penalizer = float(penalizer[0])
    estimates = HeldEstimates(params, fit._cov, fit.llf, steps)
    fitter = hold_cox(rows, estimates, penalizer, float(np.mean(l1_weight)))
    return _under_users_names(fitter, shallow_copy(fit), rows)


def _under_users_names(fitter: Any, fit: Any, rows: CoxRows) -> Any:
    from crisk.backends.held import Regressors, dress

    data, names, design = fit.sample, fit.outline.names, fit._hazards[0].recipe.design
    several = len(fit._hazards) > 1
    view = LifelinesView(
        fit, rows.names, names["time"], _event_col(fit), _scored_by(fit), data.entry is not None
    )
    refusal = "lifelines cannot tell which cause is meant." if several else ""
    translate = DesignColumns(rows.columns, [design], None, refusal)
    shown = view.rows() | {
        "regressors": Regressors(translate, rows.columns, rows.names),
        "formula": None
        if set(design.names) <= set(data.rows.columns)
        else " + ".join(design.terms),
        "event_col": view.event_col,
        "duration_col": view.duration_col,
        "weights_col": names.get("weights") or names.get("freq_weights"),
        "cluster_col": names.get("cluster"),
        "robust": fit.cov_type == "robust",
    }
    if rows.start is not None:
        shown |= {"start_col": names.get("entry"), "stop_col": names["time"]}
        shown |= {"id_col": names.get("id"), "_n_unique": fit.outline.subjects or fit.nobs}
    strata = [factor.name for factor in data.predictors.recipe.strata.factors]
    if len(view.strata) > 1 and not several and set(strata) <= set(data.rows.columns):
        shown["strata"] = strata[0] if len(strata) == 1 else strata
    return dress(fitter, view, shown)


def _event_col(fit: Any) -> str:
    """The user's column, if lifelines reads it rightly by taking all but 0 as the event.

    Otherwise it is a name that their frame lacks, such as "cause == 1", so that lifelines'
    functions ask for that column and do not count every cause.
    """
    data, name = fit.sample, str(fit.outline.names["status"])
    values = np.asarray(data.rows.columns.get(name, []))
    failed = np.isin(data.status, fit._codes) if fit._codes else data.status > 0
    if not len(values) or (values.dtype.kind in "biuf" and np.array_equal(values != 0, failed)):
        return name
    causes = fit.cause or fit.outline.causes
    return f"{name} == {causes[0]!r}" if len(causes) == 1 else f"{name} in {causes!r}"


def _scored_by(fit: Any) -> Any:
    """The fit's own class of model, if that needs no options to give a likelihood of new rows."""
    plain = "censoring" not in fit.outline.names and not fit._method.settings.get("censoring")
    kind = type(fit.model)
    return kind if plain and kind.__name__ in ("CoxPH", "FineGray") else None
