"""Fine and Gray's (1999) proportional subdistribution hazards."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, Unpack

import numpy as np

from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT
from crisk.arguments.types import ArrayLike, Data, Labels, Variable
from crisk.base.method import Method, Ratio
from crisk.base.prediction import Request
from crisk.cox.coxph import OneCauseModel
from crisk.cox.fitting.parts import Structure
from crisk.cox.results import HazardResults
from crisk.errors import DataError, InterpretationWarning, check_choice, warn
from crisk.kernels.numerics.arrays import Ints
from crisk.remedies import advice
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Endog, Reader, as_reader, documents_options, read_input
from crisk.sample.subdistribution import (
    Convention,
    KnownCensoring,
    ModelledCensoring,
    Subdistribution,
    entry_predictor,
    read_known,
    read_modelled,
)
from crisk.sample.subjects import successive
from crisk.saving import saved
from crisk.saving.fields import shallow_copy


@saved("FineGrayResults")
class FineGrayResults(HazardResults):
    """The results of `FineGray`; see `HazardResults`.

    Its hazard ratios are subdistribution hazard ratios, and ``predict`` gives the cumulative
    incidence. ``llf`` is a pseudo-likelihood: compare fits by Wald tests.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.FineGray.from_formula("Surv(time, cause) ~ age", data, cause="death").fit()
    >>> fit.predict({"age": 70}, times=120).round(3).to_numpy()
    array([[0.499]])
    """

    model: "FineGray"
    _title = "Fine-Gray subdistribution hazards"

    @property
    def _not_a_likelihood(self) -> str:
        return "Fine-Gray, whose weighted risk sets give only a pseudo-likelihood"

    def _variance_used(self) -> str:
        if isinstance(risk := self.model._risk, KnownCensoring):
            return super()._variance_used()
        weights = (
            "Geskus weights taken as known" if risk.truncated else "with the censoring-weight term"
        )
        return f"{super()._variance_used()}, {weights}"

    @property
    def _method(self) -> Method:
        method = replace(super()._method, ratio=Ratio("subdistribution_hazard_ratio"))
        risk = self.model._risk
        # The usual weights, from one Kaplan-Meier curve of censoring, need no footnote.
        remark = None if type(risk) is Subdistribution else risk.how
        return method.adding(remark, weights_for_censoring=risk.how, censoring=risk.groups)

    @property
    def _censors_competing(self) -> bool:
        return False

    def _fit_facts(self) -> dict[str, str]:
        risk = self.model._risk
        titles = {KnownCensoring: "Censoring time", ModelledCensoring: "Cox model of censoring"}
        own = {titles.get(type(risk), "Censoring by"): risk.groups} if risk.groups else {}
        return super()._fit_facts() | own

    def _check_request(self, request: Request) -> None:
        if request.which == "restricted_mean":
            raise DataError(
                "which='restricted_mean' is the time free of every cause, and a Fine-Gray fit "
                "models only one. Use which='time_lost', or predict from CauseSpecificCox."
            )
        if request.start is not None and request.start >= self.model._risk.first_competing:
            raise DataError(
                f"A Fine-Gray fit cannot condition on being event-free at {request.start:g}: its "
                "risk set still holds those who failed from other causes. Refit with "
                f"from_formula(..., start={request.start:g}), or predict from CauseSpecificCox."
            )
        if request.which == "survival" and np.isfinite(self.model._risk.first_competing):
            warn(
                "Survival from a Fine-Gray fit is one minus this cause's incidence: "
                "it counts those "
                "who failed from other causes. For freedom from all, use CauseSpecificCox.",
                InterpretationWarning,
            )


@checked_by(ties=TEXT)
@documents_options
@saved("FineGray", risk="_risk")
class FineGray(OneCauseModel[FineGrayResults]):
    """Regression on the cumulative incidence of one cause; usually made with `from_formula`.

    Estimates and variance equal those of R's ``cmprsk::crr``. If anyone enters after the first
    failure, the weights are Geskus's, as in ``survival::finegray``. They assume that entry does not
    depend on the covariates, except those in `censoring`, and it warns if it clearly does.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    cause : label or list
        The cause of interest. A list pools several.
    censoring : column name or array_like, optional
        Estimate censoring, and entry, within these groups. By default they are estimated from
        everyone together, also when the model has strata.
    censoring_model : {"km", "cox"}
        With "cox", `censoring` is the right side of a Cox model of censoring (He et al. 2016).
        That model follows `ties`; with Efron's, failures also leave before tied censorings.
    censoring_time : column name or array_like, optional
        When each person would have been censored, if the end of the study alone decides that.
        No weights are then needed, and ``cov_type="nonrobust"`` is valid.
    convention : {"cmprsk", "survival"}, optional
        Whose weights and variance to use; by default the first, if the entry times allow it.
        In "survival", failures leave before censorings at the same time, and the variance
        takes the weights as known.
    ties : {"breslow", "efron"}
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> model = crisk.FineGray(data["time"], data[["age"]], status=data["cause"], cause="death")
    >>> model.fit().params.round(4).to_dict()
    {'age': 0.0564}
    """

    _results_class = FineGrayResults

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        cause: Labels | None = None,
        censoring: Variable | None = None,
        censoring_model: Literal["km", "cox"] = "km",
        censoring_time: Variable | None = None,
        convention: Convention | None = None,
        ties: Literal["breslow", "efron"] = "breslow",
        **options: Unpack[DataOptions],
    ) -> None:
        if ties == "exact":
            raise DataError(
                "ties='exact' has no form for Fine-Gray's weighted risk sets. Use ties='efron'."
            )
        check_choice("ties", ties, ("breslow", "efron"))
        known, modelled = censoring_time is not None, censoring_model == "cox"
        if (known and (modelled or censoring is not None)) or ((known or modelled) and convention):
            raise DataError(
                "censoring_time= takes no censoring=, and neither it nor censoring_model='cox' "
                "has a convention=. Omit one."
            )
        risk: Subdistribution
        if known:
            data, risk = read_known(as_reader(endog, exog, options), censoring_time, cause)
        elif modelled:
            data, risk = read_modelled(as_reader(endog, exog, options), censoring, cause, ties)
        else:
            data = read_input(endog, exog, options, cause=cause, groups=("censoring", censoring))
            risk = Subdistribution.of(data, data.outline.choose(cause), convention)
        super().__init__(data, cause, ties)
        self._risk = risk
        self._warn_if_covariates_change()
        self._warn_if_entry_depends()

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        cause: Labels | None = None,
        censoring: Variable | None = None,
        censoring_model: Literal["km", "cox"] = "km",
        censoring_time: Variable | None = None,
        convention: Convention | None = None,
        ties: Literal["breslow", "efron"] = "breslow",
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, cause) ~ age + sex"``.
        data : DataFrame
        cause, censoring, censoring_model, censoring_time, convention, ties
            See `FineGray`.
        **options

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> formula = "Surv(time, cause) ~ age + sex"
        >>> crisk.FineGray.from_formula(formula, data, cause="progression").fit().params.round(3)
        sex[T.M]   -0.260
        age        -0.017
        dtype: float64
        """
        return cls(
            Reader(formula, data, **options),
            cause=cause,
            censoring=censoring,
            censoring_model=censoring_model,
            censoring_time=censoring_time,
            convention=convention,
            ties=ties,
        )

    def _warn_if_covariates_change(self) -> None:
        data = self._sample
        if data.subject is None or np.isinf(self._risk.first_competing):
            return
        this, following = successive(data.subject, data.follow)
        each = [*data.predictors.values, data.predictors.offset, data.predictors.stratum]
        if any(v is not None and (v[this] != v[following]).any() for v in each):
            warn(
                "Covariates change within subjects. "
                "After a competing event they stay at their last "
                "value, so the hazard ratios no longer describe an effect on the cumulative "
                "incidence. Cause-specific or landmark models do not have this fault.",
                InterpretationWarning,
            )

    def _warn_if_entry_depends(self) -> None:
        if name := entry_predictor(self._sample, self._codes):
            remedy = advice(
                f"If it has a few values, estimate the weights within them, by censoring={name!r}. "
                "CauseSpecificCox needs no such weights, and gives risks too.",
                "Rely on the cause-specific ratios and the adjusted risks, which do not assume it.",
            )
            warn(
                f"The time of entry depends on {name!r}, and Fine-Gray's weights assume that it "
                f"does not, so the subdistribution hazard ratios may be far off. {remedy}",
                InterpretationWarning,
            )

    def _why_robust(self) -> str | None:
        known = isinstance(self._risk, KnownCensoring)
        return super()._why_robust() if known else "Fine-Gray's weighted risk sets"

    def _choose_variance(self, asked: Any, use_correction: bool) -> str:
        return super()._choose_variance(asked or "robust", use_correction)

    def _take(self, rows: Ints, draw: Ints | None = None) -> Self:
        return shallow_copy(super()._take(rows, draw), _risk=self._risk.take(rows))

    def _followed(self) -> Sample:
        return self._risk.prolonged(self._sample, self._codes)

    def _check_risk_sets(self) -> None:
        """They were checked as the data were read, since the weights depend on them."""

    @cached_property
    def _structure(self) -> Structure:
        plain = super()._structure
        (part,) = plain.parts
        # A Cox model's risk sets, with those who failed from other causes kept in them at a weight.
        sets, observations = self._risk.extend(part.likelihood.sets, self._sample)
        part = replace(
            part, likelihood=replace(part.likelihood, sets=sets), observations=observations
        )
        return replace(plain, parts=[part])
