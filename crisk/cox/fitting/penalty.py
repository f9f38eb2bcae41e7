"""The elastic net for a model: the scale of its penalty, and the search for its estimates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from crisk.base.joint import submodels
from crisk.base.own_likelihood import overridden
from crisk.cox.fitting.identification import check_identified
from crisk.cox.fitting.parts import Structure
from crisk.errors import DataError, show
from crisk.kernels.at_risk.episodes import episodes_per_row
from crisk.kernels.likelihoods.elastic_net import Likelihood, Search
from crisk.kernels.likelihoods.exposure import StackedCovariates
from crisk.kernels.numerics.arrays import Bools, Floats, Ints, pick, ratio
from crisk.kernels.numerics.matrices import row_blocks, some_columns
from crisk.kernels.numerics.newton import Derivatives, Solution
from crisk.sample.causes import as_list
from crisk.sample.data import person_shares

if TYPE_CHECKING:
    from crisk.cox.model import HazardModel

_PATH_TOLERANCE = 1e-7


def spreads(
    model: "HazardModel[Any]", by_person: bool = True, counts: Floats | None = None
) -> Floats:
    """(p,) the unweighted standard deviations, over rows that are counted but never built.

    A person counts once for each hazard that they are at risk of, shared among their rows by the
    time in each; or else, as in lifelines, each row does. In Fine-Gray a competing failure counts
    once more for each episode of its weight. `counts` says how many people each row stands for,
    in place of ``freq_weights``.
    """
    structure, subject = model._structure.unstacked, model.sample.subject if by_person else None
    sizes, means, squares = [], [], []
    for hazard in structure.hazards:
        part = structure.parts[hazard.part]
        sets, covariates = part.likelihood.sets, part.likelihood.covariates
        covariates = covariates.base if isinstance(covariates, StackedCovariates) else covariates
        mapped = not np.array_equal(hazard.mapping, np.eye(len(hazard.mapping)))
        own = person_shares(sets.follow, pick(subject, part.rows))
        count = sets.follow.unweighted().weights if counts is None else counts[part.rows]
        copies = (own + episodes_per_row(sets) - 1) * count
        for rows in row_blocks(covariates.values):
            if not (size := copies[rows].sum()):
                continue
            # The solver's columns are centred within strata. The penalty is on the plain ones.
            centre = hazard.centre[0 if sets.stratum is None else sets.stratum[rows]]
            values = covariates.values[rows][:, : hazard.centre.shape[1]] + centre
            if mapped:
                values = values @ hazard.mapping + hazard.intercept
            sizes.append(size)
            means.append(copies[rows] @ values / size)
            squares.append(copies[rows] @ (values - means[-1]) ** 2)
    between = np.array(sizes) @ (means - np.average(means, axis=0, weights=sizes)) ** 2
    return np.sqrt((np.sum(squares, axis=0) + between) / max(sum(sizes) - 1, 1))


class _ByRow:
    """A partial likelihood whose gradient costs two products with the design, and no more."""

    def __init__(self, structure: Structure) -> None:
        # A mapping is mostly zeros, and with many columns its products would cost the most.
        self.parts: list[Any] = [
            (x.likelihood, sparse.csr_array(x.mapping)) for x in structure.parts
        ]

    def slope(self, params: Floats) -> tuple[float, Floats]:
        found = [(own.slope(mapping @ params), mapping) for own, mapping in self.parts]
        return sum(x[0] for x, _ in found), np.sum([x[1] @ own for x, own in found], axis=0)

    def curvature(self, params: Floats, columns: Ints) -> Floats:
        total = np.zeros((len(columns),) * 2)
        for likelihood, mapping in self.parts:
            used = np.flatnonzero(abs(mapping[:, columns]).sum(axis=1))
            # Most of a lasso's columns are at 0, so only the active ones get an information.
            values = some_columns(likelihood.covariates.values, used)
            some = replace(likelihood, covariates=replace(likelihood.covariates, values=values))
            own = mapping[used][:, columns]
            total += own.T @ some.derivatives((mapping @ params)[used]).information @ own
        return total


class _Whole:
    """Any other likelihood, through all its derivatives."""

    def __init__(self, derivatives: Callable[[Floats], Derivatives]) -> None:
        self.derivatives = derivatives

    def slope(self, params: Floats) -> tuple[float, Floats]:
        found = self.derivatives(params)
        return found.loglike, found.score

    def curvature(self, params: Floats, columns: Ints) -> Floats:
        return self.derivatives(params).information[np.ix_(columns, columns)]


def likelihood_of(model: "HazardModel[Any]") -> Likelihood:
    """A model as the search takes it."""
    if any(any(hazard.recipe.design.varying) for hazard in model._structure.hazards):
        raise DataError("A column with _t has no one scale. Split the rows with layouts.split.")
    plain = model.ties != "exact" and model._structure.basis is None and not overridden(model)
    return _ByRow(model._structure) if plain else _Whole(model._objective)


def fit_at_spreads(model: "HazardModel[Any]", alpha: Any, l1_ratio: float, **how: Any) -> Any:
    """The penalised fit in which the columns are scaled by `spreads` with the options `how`."""
    apart = [each for each, _ in submodels(model)] if model._fitted_apart else [model]
    wider = np.concatenate([ratio(spreads(each, **how), spreads(each)) for each in apart])
    # The lasso's part is in proportion to a column's scale, and the ridge's to its square.
    lasso, ridge = l1_ratio * wider, (1 - l1_ratio) * wider**2
    return model._fit_penalised(alpha * (lasso + ridge), ratio(lasso, lasso + ridge))


class PenalisedSearch:
    """The search for one model's penalised estimates, with strengths per subject.

    In a fold, a penalised column may be `constant`, and then stays at 0.
    """

    def __init__(self, model: "HazardModel[Any]", penalised: Bools, constant: bool = False) -> None:
        likelihood, structure, spread = likelihood_of(model), model._structure, spreads(model)
        self.size = model.sample.weighted_people
        centre = sum(np.abs(h.centre).max(axis=0) @ np.abs(h.mapping) for h in structure.hazards)
        varies = spread > 1e-6 * centre
        if constant:
            # Any scale will do for such a column, so long as it is not 0.
            spread = np.where(penalised & ~varies, 1.0 + centre, spread)
            varies |= penalised
        with np.errstate(all="ignore"):
            self.search = Search(likelihood, spread, structure.failed)
            self.llnull = self.search.loglike
            if not (penalised & varies).all() or not np.isfinite(self.llnull):
                # A penalty identifies any column that varies, so it joins the information.
                null = model._objective(np.zeros(len(spread)))
                held = np.diag(penalised * spread**2 * structure.failed)
                check_identified(model, replace(null, information=null.information + held))

    def solve(self, alpha: Floats, l1_weight: Any, tolerance: float = 1e-9) -> Solution:
        """The maximum for each coefficient's strength `alpha`."""
        lasso, spread = self.size * alpha * self.search.spread, self.search.spread
        return self.search.solve(lasso * l1_weight, lasso * spread * (1 - l1_weight), tolerance)

    def largest(self, penalised: Bools, l1_weight: float) -> float:
        """The least strength at which all the `penalised` coefficients are 0."""
        # With those held at 0 the others are fitted. The steepest then is the first to enter.
        self.solve(1e30 * penalised, 1.0)
        slopes = np.abs(self.search.score) / (self.size * self.search.spread * l1_weight)
        return float(slopes[penalised].max(initial=0))


def penalised_columns(model: "HazardModel[Any]", unpenalized: str | Sequence[str]) -> Bools:
    """Which coefficients have a penalty, if some terms are spared it in every hazard."""
    spared, hazards = np.zeros(len(model.exog_names), dtype=bool), model._structure.hazards
    for name in as_list(unpenalized):
        own = np.array(model.exog_names) == name
        for hazard in hazards:
            design = hazard.recipe.design
            columns = [k for k, each in enumerate(design.names) if each == name]
            own |= hazard.mapping[design.terms.get(name, columns)].any(axis=0)
        if not own.any():
            terms = dict.fromkeys(x for each in hazards for x in each.recipe.design.terms)
            raise DataError(f"unpenalized= names {name!r}. The terms are {show(terms, 30)}.")
        spared |= own
    return ~spared


def _apart(model: "HazardModel[Any]") -> list[tuple["HazardModel[Any]", list[int]]]:
    """The models that are each penalised on their own, with the places of their coefficients."""
    if getattr(model, "_frailty", None):
        raise DataError("A frailty model takes no penalty. Omit frailty=.")
    whole = [(model, list(range(len(model.exog_names))))]
    return submodels(model) if model._fitted_apart and not overridden(model) else whole


def first_strength(model: "HazardModel[Any]", penalised: Bools, l1_weight: float) -> float:
    """The least strength at which all the penalised coefficients of a model are 0."""
    pairs = ((each, penalised[at]) for each, at in _apart(model) if at)
    return max(PenalisedSearch(each, own).largest(own, l1_weight) for each, own in pairs)


def path_of(
    model: "HazardModel[Any]",
    alphas: Floats,
    penalised: Bools,
    l1_weight: float,
    rows: Ints | None = None,
) -> tuple[Floats, Floats, Floats]:
    """The estimates and llf at each strength, NaN if not reached, and the columns' spreads."""
    params, llf = np.zeros((len(alphas), len(penalised))), np.zeros(len(alphas))
    spread = np.zeros(len(penalised))
    for each, at in _apart(model if rows is None else model._take(rows)):
        if not each._structure.failed:
            continue  # A fold may hold all of a cause's events. The rest then favour no effects.
        search = PenalisedSearch(each, penalised[at], constant=rows is not None)
        spread[at] = search.search.spread
        for k, alpha in enumerate(alphas):
            found = search.solve(alpha * penalised[at], l1_weight, _PATH_TOLERANCE)
            params[k, at] = found.params if found.converged else np.nan
            llf[k] += found.loglike if found.converged else np.nan
    return params, llf, spread


def loglikes(model: "HazardModel[Any]", params: Floats) -> Floats:
    """The log likelihood at each row of `params`."""
    likelihood = likelihood_of(model)
    with np.errstate(all="ignore"):
        found = np.array([likelihood.slope(each)[0] for each in params])
    return np.where(np.isfinite(found), found, np.nan)
