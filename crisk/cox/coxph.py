"""The Cox model for one kind of event."""

from functools import cached_property
from typing import Any, Literal, Self, Unpack

import numpy as np

from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT
from crisk.arguments.table import START
from crisk.arguments.types import ArrayLike, Data, Labels, Variable
from crisk.base.own_likelihood import refuse_own
from crisk.base.prediction import Request
from crisk.base.recast import Change, changed
from crisk.cox.by_stratum import compare_strata
from crisk.cox.firth import Firth
from crisk.cox.fitting.parts import Centred, Structure
from crisk.cox.fitting.solver import Solver
from crisk.cox.frailty import SharedGamma, check_shared_gamma, plot_prediction, predict
from crisk.cox.model import CoxResults, HazardModel, Ties
from crisk.cox.predicting import adjusted
from crisk.cox.results import HazardResults
from crisk.output.hypothesis import HypothesisTest
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Endog, Reader, documents_options, read_input
from crisk.saving import saved
from crisk.saving.fields import shallow_copy


@checked_by(bins=adjusted.BINS)
@saved("CoxPHResults")
class CoxPHResults(HazardResults):
    """The results of `CoxPH`; see `HazardResults`.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit()
    >>> fit.hazard_ratios()["hazard_ratio"].round(3).to_dict()
    {'age': 1.061}
    """

    model: "OneCauseModel[Any]"
    _title = "Cox proportional hazards"

    adjusted_survival = adjusted.adjusted_survival
    plot_adjusted = adjusted.plot_adjusted
    observed_expected = adjusted.observed_expected
    plot_observed_expected = adjusted.plot_observed_expected

    def test_no_interaction(self, method: Literal["lr", "wald"] | None = None) -> HypothesisTest:
        """Test whether the effects are the same in every stratum.

        Parameters
        ----------
        method : {"lr", "wald"}, optional
            By default the likelihood ratio, or Wald if the fit's variance is robust.

        Returns
        -------
        HypothesisTest
            Its ``table`` has each stratum's own coefficients.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> formula = "Surv(survt, status) ~ logwbc + rx + strata(sex)"
        >>> test = crisk.CoxPH.from_formula(formula, data).fit().test_no_interaction()
        >>> round(test.statistic, 2), test.df
        (3.45, 2)
        """
        self._require_rows_independent("test_no_interaction")
        self._require_maximum("test_no_interaction")
        self._require_plain_rows("test_no_interaction")
        refuse_own(self.model, "test_no_interaction")
        return compare_strata(self, self._test_method(method), CoxPH, self._correction != 1)

    def _require_plain_rows(self, what: str) -> None:
        """Refuse what would rebuild the risk sets from the rows alone, if they hold more."""

    def _check_request(self, request: Request) -> None:
        self._warn_if_net(request.which)


@checked_by(start=START)
@saved("CoxFrailtyResults")
class CoxFrailtyResults(SharedGamma, CoxPHResults):
    """The results of `CoxPH` with a shared gamma frailty.

    ``llf`` is integrated over the frailty, as R's I-likelihood is.

    Attributes
    ----------
    theta : float
        The variance of the frailty.

    Examples
    --------
    >>> data = crisk.datasets.load_bladder().query("stop > 0")
    >>> formula = "Surv(start, stop, event) ~ tx + num + size"
    >>> round(crisk.CoxPH.from_formula(formula, data, frailty="gamma", shared="id").fit().theta, 3)
    0.478
    """

    model: "CoxPH"
    _title = "Cox model with a shared frailty"

    predict = predict
    plot_prediction = plot_prediction


@saved("CoxFirthResults")
class CoxFirthResults(Firth, CoxPHResults):
    """The results of ``CoxPH.fit(firth=True)``.

    ``summary``, ``effects``, `crisk.tables`, `plot`, `subgroups` and `compare` show profile limits.
    ``bse``, ``conf_int``, ``summary_frame`` and ``hazard_ratios`` are Wald's, and ``llf`` has no
    penalty.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson().query("rx == 1 or status == 0")
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit(firth=True)
    >>> fit.params.round(2).to_dict()
    {'rx': 4.03}
    """


@saved("OneCauseModel", codes="_codes")
class OneCauseModel(HazardModel[CoxResults]):
    """A model of one hazard, with one coefficient per column of the design."""

    def __init__(self, data: Any, cause: Labels | None, ties: Ties) -> None:
        super().__init__(data, ties)
        self._codes = data.outline.choose(cause)
        design = data.predictors.recipe.design
        self.exog_names, self._terms = design.names, design.terms

    def _recast(self, change: Change) -> Self:
        data = changed(self._sample, change)
        design = data.predictors.recipe.design
        return shallow_copy(self, _data=data, exog_names=design.names, _terms=design.terms)

    @property
    def _cause(self) -> list[Any]:
        """The labels of the cause modelled."""
        return [self._outline.causes[code - 1] for code in self._codes]

    def _followed(self) -> Sample:
        """The rows whose own follow-up makes the risk sets."""
        return self._sample

    @cached_property
    def _structure(self) -> Structure:
        data, mapping = self._followed(), np.eye(len(self.exog_names))
        centred = Centred.of(data.predictors, len(data))
        part = centred.part(data, self._codes, mapping, self.ties != "breslow")
        return Structure([part], [centred.hazard(self._outline.label(self._codes), 0, mapping)])


@checked_by(frailty=TEXT)
@documents_options
@saved("CoxPH", frailty="_frailty", shared="_shared")
class CoxPH(OneCauseModel[CoxPHResults]):
    """Cox's proportional-hazards model, usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    cause : label or list, optional
        The cause to model, if there are several; the others are censored. A list pools them.
    ties : {"breslow", "efron", "exact"}
        Breslow's rule is the default of SAS, Stata and statsmodels, and Efron's that of R and
        lifelines. "exact" sums over the orders of tied events, as SAS's TIES=EXACT.
    frailty : {"gamma"}, optional
        An unobserved factor on the hazard, of mean 1 among those who enter.
    shared : column name or array_like, optional
        The groups that share it.
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH(data["futime"], data[["age"]], status=data["death"]).fit()
    >>> fit.params.round(4).to_dict()
    {'age': 0.059}
    """

    _results_class, _takes_firth = CoxPHResults, True

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        cause: Labels | None = None,
        ties: Ties = "breslow",
        frailty: Literal["gamma"] | None = None,
        shared: Variable | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        super().__init__(
            read_input(endog, exog, options, cause=cause, groups=("shared", shared)), cause, ties
        )
        if frailty is not None or shared is not None:
            check_shared_gamma(self._sample, frailty, ties)
        self._frailty, self._shared = frailty, self._sample.groups.name

    def _fit(self, cov_type: str, use_correction: bool, solver: Solver) -> CoxPHResults:
        if solver.firth:
            return CoxFirthResults._of(self, solver, cov_type)
        if self._frailty is None:
            return super()._fit(cov_type, use_correction, solver)
        return CoxFrailtyResults._of(self, solver, cov_type)

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        cause: Labels | None = None,
        ties: Ties = "breslow",
        frailty: Literal["gamma"] | None = None,
        shared: Variable | None = None,
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, event) ~ age + C(stage) + strata(site)"``.
        data : DataFrame
        cause, ties, frailty, shared
            See `CoxPH`.
        **options

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> formula = "Surv(time, cause) ~ age + mspike"
        >>> crisk.CoxPH.from_formula(formula, data, cause="progression").fit().params.round(3)
        age       0.016
        mspike    0.884
        dtype: float64
        """
        return cls(
            Reader(formula, data, **options), cause=cause, ties=ties, frailty=frailty, shared=shared
        )
