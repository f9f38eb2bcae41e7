"""Lunn and McNeil's (1995) joint model of all causes, fitted without augmenting the rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias, Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import TEXT
from crisk.arguments.table import LABELS, NEW, START
from crisk.arguments.types import ArrayLike, Data, Labels, Times, Variable
from crisk.base.joint import prefix
from crisk.base.method import Method
from crisk.base.recast import Change, changed, still_common
from crisk.cox import frailty as shared_gamma
from crisk.cox.checking.equal_effects import find_terms, test_equal_effects
from crisk.cox.fitting.parts import Centred, Hazard, Part, Structure
from crisk.cox.fitting.solver import Solver
from crisk.cox.frailty import SharedGamma, check_shared_by_causes
from crisk.cox.model import HazardModel, Ties
from crisk.cox.predicting import contrasts
from crisk.cox.predicting.stacked import plot_stacked
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.likelihoods.exposure import Covariates, StackedCovariates
from crisk.kernels.likelihoods.partial import PartialLikelihood
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.factored import Factored
from crisk.sample.reader import DataOptions, Endog, Reader, documents_options, read_input
from crisk.sample.subjects import check_first_events
from crisk.sample.times import read_times
from crisk.saving import saved
from crisk.saving.fields import optional, shallow_copy

Form: TypeAlias = Literal["stratified", "alternative", "unstratified"]


@saved("LunnMcNeilResults")
class LunnMcNeilResults(HazardResults):
    """The results of `LunnMcNeil`; see `HazardResults`.

    ``hazard_ratios()`` gives each cause's own ratios, in whichever form the model was fitted.
    With ``versus=``, the unstratified form gives the hazard of one cause over that of another.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.LunnMcNeil.from_formula("Surv(time, cause) ~ age", data).fit()
    >>> fit.hazard_ratios()["hazard_ratio"].round(3).to_dict()
    {('progression', 'age'): 1.013, ('death', 'age'): 1.064}
    """

    model: "LunnMcNeil"
    _title = "Lunn-McNeil model"

    test_equal_effects = checked(test_equal_effects)
    plot_stacked = checked(plot_stacked)

    @checked_by(reference=NEW, versus=LABELS)
    def hazard_ratios(
        self,
        exposed: Data | None = None,
        reference: Data | None = None,
        *,
        times: Times | None = None,
        cause: Labels | None = None,
        versus: Labels | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return hazard ratios: per column, between two patterns, or between two causes.

        Parameters
        ----------
        exposed, reference, times, cause, alpha
            See `HazardResults.hazard_ratios`.
        versus : label, optional
            A cause. The ratio is then the hazard of `cause`, by default each of the others, over
            the hazard of this one, in someone with the covariates `exposed`. Give those whose
            effects are not common, and no `reference`. It needs ``form="unstratified"``.

        Returns
        -------
        DataFrame
            ``hazard_ratio, lower, upper, pvalue``, then ``coef`` and ``se`` on the log scale.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> formula = "Surv(time, cause) ~ age"
        >>> fit = crisk.LunnMcNeil.from_formula(formula, data, form="unstratified").fit()
        >>> ratios = fit.hazard_ratios({"age": [60, 80]}, cause="death", versus="progression")
        >>> ratios[["hazard_ratio", "lower", "upper"]].round(2)
             hazard_ratio  lower  upper
        row
        0            4.22   3.31   5.39
        1           11.89   9.06  15.59
        """
        if versus is None:
            return super().hazard_ratios(exposed, reference, times=times, cause=cause, alpha=alpha)
        if self.model.form != "unstratified":
            raise DataError(
                f"With form={self.model.form!r} each cause has its own baseline, so two causes "
                "have no hazard ratio. For versus=, refit with form='unstratified'."
            )
        if reference is not None:
            raise DataError("versus= compares two causes in the same person. Omit reference=.")
        asked = None if times is None else read_times(times, None, self.outline)
        other = self._hazards[self._target(versus)]
        if cause is not None:
            hazard = self._hazards[self._target(cause)]
            if hazard is other:
                raise DataError(f"cause= and versus= are both {other.label!r}. Name two causes.")
            return self._cause_ratios(hazard, other, exposed, asked, alpha)
        hazards = [hazard for hazard in self._hazards if hazard is not other]
        tables = [self._cause_ratios(hazard, other, exposed, asked, alpha) for hazard in hazards]
        labels = pd.Index([hazard.label for hazard in hazards], tupleize_cols=False)
        return pd.concat(tables, keys=labels, names=["cause"])

    def _cause_ratios(
        self,
        hazard: Hazard,
        other: Hazard,
        exposed: Data | None,
        times: Floats | None,
        alpha: float,
    ) -> pd.DataFrame:
        design = hazard.recipe.design
        index, weights = contrasts.between_causes(hazard, other, self._variables, exposed)
        if times is None:
            contrasts.require_constant(design, weights)
        else:
            index, weights = contrasts.over_time(design, index, weights, times)
        contrast = weights @ (hazard.mapping - other.mapping) + hazard.intercept - other.intercept
        return self._ratio_table(index, contrast, 0.0, alpha)

    def _shared_clock(self) -> tuple[FollowUp, int]:
        codes = list(range(1, len(self._hazards) + 1))
        return self.model.sample.follow.focus(codes), len(codes)

    @property
    def _method(self) -> Method:
        return super()._method.adding(f"{self.model.form} form", form=self.model.form)

    def _facts(self) -> dict[str, str]:
        model = self.model
        form = {"Form": str(model.form)}
        if model.form != "alternative":
            form["Form"] += f", reference {model.outline.causes[model._reference]}"
        if model._common:
            form["Common terms"] = ", ".join(model._common)
        return {"Formula": model.formula, **form, **super()._facts()}

    def _notes(self, alpha: float) -> list[str]:
        notes = super()._notes(alpha)
        if self.model.form != "alternative" and len(self.model._common) < len(
            self.model._design.terms
        ):
            notes.append(
                "In a cause[...] row it is relative to the reference cause; "
                "hazard_ratios() gives each cause's own."
            )
        return notes


@checked_by(start=START)
@saved("LunnMcNeilFrailtyResults")
class LunnMcNeilFrailtyResults(SharedGamma, LunnMcNeilResults):
    """The results of `LunnMcNeil` with a gamma frailty that the causes share.

    ``llf`` is integrated over the frailty, and ``predict`` averages over it by default.

    Attributes
    ----------
    theta : float
        The variance of the frailty.

    Examples
    --------
    >>> data = crisk.datasets.load_follic()
    >>> data["decade"] = data["age"] // 10
    >>> model = crisk.LunnMcNeil.from_formula(
    ...     "Surv(time, cause) ~ clinstg", data, frailty="gamma", shared="decade"
    ... )
    >>> round(model.fit().theta, 3)
    0.414
    """

    _title = "Lunn-McNeil model with a shared frailty"

    predict = shared_gamma.predict
    plot_prediction = shared_gamma.plot_prediction
    plot_stacked = checked(shared_gamma.plot_stacked)


@checked_by(frailty=TEXT)
@documents_options
@saved(
    "LunnMcNeil",
    "form",
    design="_design",
    reference="_reference",
    common="_common",
    maps="_maps",
    frailty=optional("_frailty"),
)
class LunnMcNeil(HazardModel[LunnMcNeilResults]):
    """One Cox model for all causes, so that their effects can be compared or shared.

    It is usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    form : {"stratified", "alternative", "unstratified"}
        "stratified" has a baseline per cause, the reference cause's effects (``age``) and the
        other causes' differences from them (``cause[2]:age``). "alternative" is the same model
        with each cause's own effects. "unstratified" has proportional baselines, whose log
        ratios (``cause[2]``) come first.
    reference : label, optional
        The reference cause; by default the first.
    common : list of str or "all", optional
        The terms that have one effect on all causes.
    ties : {"breslow", "efron", "exact"}
        See `CoxPH`.
    frailty : {"gamma"}, optional
        An unobserved factor on the hazards of all causes, of mean 1 among those who enter.
    shared : column name or array_like, optional
        The clusters that share it, such as centres or families. One row per person does not
        identify a frailty without clusters, so each person cannot be a cluster of their own.
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> crisk.LunnMcNeil(data["time"], data[["age"]], status=data["cause"]).exog_names
    ['age', 'cause[death]:age']
    """

    _results_class = LunnMcNeilResults
    _frailty: str | None = None

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        form: Form = "stratified",
        reference: Hashable | None = None,
        common: str | Sequence[str] = (),
        ties: Ties = "breslow",
        frailty: Literal["gamma"] | None = None,
        shared: Variable | None = None,
        **options: Unpack[DataOptions],
    ) -> None:

        if form == "alternative" and reference is not None:
            raise DataError("form='alternative' has no reference cause. Omit reference=.")
        data = read_input(endog, exog, options, groups=("shared", shared))
        super().__init__(data, ties)
        check_first_events(data)
        if len(data.outline.causes) < 2:
            raise DataError(
                f"{data.outline.names['status']!r} has one cause, so there is nothing to "
                "compare. Use CoxPH."
            )
        check_shared_by_causes(data, frailty, ties)
        self._frailty = frailty
        self.form, self._design = form, data.predictors.recipe.design
        self._reference = (
            0 if reference is None else data.outline.choose([reference], "reference")[0] - 1
        )
        self._common = find_terms(self._design, common or ())
        self._lay_out()

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        form: Form = "stratified",
        reference: Hashable | None = None,
        common: str | Sequence[str] = (),
        ties: Ties = "breslow",
        frailty: Literal["gamma"] | None = None,
        shared: Variable | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame with one row per subject.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, cause) ~ age + sex"``.
        data : DataFrame
        form, reference, common, ties, frailty, shared
            See `LunnMcNeil`.
        **options

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> formula = "Surv(time, cause) ~ age + sex"
        >>> crisk.LunnMcNeil.from_formula(formula, data, common=["sex"]).exog_names
        ['sex[T.M]', 'age', 'cause[death]:age']
        """
        return cls(
            Reader(formula, data, **options),
            form=form,
            reference=reference,
            common=common,
            ties=ties,
            frailty=frailty,
            shared=shared,
        )

    def _fit(self, cov_type: str, use_correction: bool, solver: Solver) -> LunnMcNeilResults:
        if self._frailty is None:
            return super()._fit(cov_type, use_correction, solver)
        return LunnMcNeilFrailtyResults._of(self, solver, cov_type)

    def _with_common(self, terms: list[str]) -> Self:
        model = shallow_copy(self, _common=self._common + terms)
        model._lay_out()
        return model

    def _recast(self, change: Change) -> Self:
        data = changed(self._sample, change)
        design = data.predictors.recipe.design
        common = still_common(self._common, design)
        model = shallow_copy(self, _data=data, _design=design, _common=common)
        model._lay_out()
        return model

    def _lay_out(self) -> None:
        """Name the coefficients, and say which of them add up to each cause's effects."""
        design, causes = self._design, self._outline.causes
        every, separate = list(range(len(causes))), self.form == "alternative"
        own = [k for k in every if separate or k != self._reference]
        free = [term for term in design.terms if term not in self._common]
        names = design.names
        # Each coefficient: its name, its term, the causes it acts on, and its design column.
        # The column -1 is a constant, which only causes that share a baseline need.
        plan = [(prefix(causes[k]), "cause", [k], -1) for k in own if self.form == "unstratified"]
        for term, columns in design.terms.items():
            # Effects on every cause: the common ones, and the reference's, to which the others add.
            if term in self._common or not separate:
                plan += [(names[c], term, every, c) for c in columns]
        for k in own:
            start = prefix(causes[k])
            group = start if separate else "cause"
            plan += [
                (f"{start}:{names[c]}", f"{group}:{t}", [k], c)
                for t in free
                for c in design.terms[t]
            ]
        self.exog_names, self._terms = [name for name, *_ in plan], {}
        self._maps = np.zeros((len(causes), len(names) + 1, len(plan)))
        for place, (_, term, acts_on, column) in enumerate(plan):
            self._terms.setdefault(term, []).append(place)
            self._maps[acts_on, column, place] = 1.0

    @cached_property
    def _structure(self) -> Structure:
        shared, efron = self.form == "unstratified", self.ties != "breslow"
        data, maps = self._sample, self._maps[:, :-1]
        centred = Centred.of(data.predictors, len(data), shared_baseline=shared)
        hazards = [
            centred.hazard(cause, k, maps[k]) for k, cause in enumerate(self._outline.causes)
        ]
        if not shared:
            parts = [centred.part(data, [k + 1], m, efron) for k, m in enumerate(maps)]
            return Structure(parts, hazards)
        # At the centre, each cause's log hazard differs from the reference's by a constant.
        intercepts = self._maps[:, -1]
        shifts = intercepts + centred.centre[0] @ (maps - maps[self._reference])
        hazards = [
            replace(h, part=0, intercept=i, shift=s)
            for h, i, s in zip(hazards, intercepts, shifts, strict=True)
        ]
        # The part's own coefficients are those constants, then the effects.
        eye, moved = np.eye(len(self.exog_names)), intercepts.T @ (shifts - intercepts)
        part = Part(self._stacked(centred, efron), eye + moved)
        return Structure([part], hazards, eye - moved)

    def _stacked(self, centred: Centred, efron: bool) -> PartialLikelihood:
        def with_ones(values: Any) -> Any:
            if isinstance(values, Factored):
                return values.beside_ones()
            return np.column_stack([values, np.ones(len(values))])

        data = self._sample
        sets = data.predictors.risk_sets(data.follow.focus(list(range(1, len(self._maps) + 1))))
        plain = centred.on(sets)
        course = None if plain.course is None else with_ones(plain.course)
        stacked = StackedCovariates(
            Covariates(with_ones(plain.values), course, plain.offset),
            tuple(self._maps),
            data.follow.status - 1,
        )
        return PartialLikelihood(sets, stacked, efron)
