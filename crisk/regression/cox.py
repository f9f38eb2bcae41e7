"""The Cox model for one kind of event."""

from functools import cached_property
from typing import Any, Literal, Self, Unpack

import numpy as np

from crisk.errors import InterpretationWarning, warn
from crisk.formula.causes import Labels
from crisk.formula.reader import DataOptions, Reader, documents_options, read_input
from crisk.kernels.risk_sets import RiskSets
from crisk.output.hypothesis import HypothesisTest
from crisk.regression.adjusted import AdjustedCurves
from crisk.regression.interaction import compare_strata
from crisk.regression.model import HazardModel, Results, Ties
from crisk.regression.parts import Centred, Structure
from crisk.regression.prediction import Request


class CoxPHResults(AdjustedCurves):
    """The results of `CoxPH`; see `HazardResults`.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit()
    >>> fit.hazard_ratios()["hazard_ratio"].round(3).to_dict()
    {'age': 1.061}
    """

    _title = "Cox proportional hazards"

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
        return compare_strata(self, self._test_method(method), CoxPH)

    def _check_request(self, request: Request) -> None:
        competing = len(self.model._outline.causes) > len(self.model._codes)
        if competing and request.which in ("risk", "survival"):
            warn(
                f"This model censors the competing events, so its {request.which} is "
                "that of a world "
                "without them and overstates the absolute risk. For that, use CauseSpecificCox.",
                InterpretationWarning,
            )


class OneCauseModel(HazardModel[Results]):
    """A model of one hazard, with one coefficient per column of the design."""

    def __init__(self, data: Any, cause: Labels | None, ties: Ties) -> None:
        super().__init__(data, ties)
        self._codes = data.outline.choose(cause)
        design = data.predictors.recipe.design
        self.exog_names, self._terms = design.names, design.terms

    @property
    def _cause(self) -> list[Any]:
        """The labels of the cause modelled."""
        return [self._outline.causes[code - 1] for code in self._codes]

    @cached_property
    def _structure(self) -> Structure:
        data, mapping = self.data, np.eye(len(self.exog_names))
        sets = RiskSets.observed(data.follow.focus(self._codes), data.predictors.stratum)
        centred = Centred.of(data.predictors, len(data))
        hazard = centred.hazard(self._outline.label(self._codes), 0, mapping)
        return Structure([self._part(sets, centred, mapping)], [hazard])


@documents_options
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
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH(data["futime"], data[["age"]], status=data["death"]).fit()
    >>> fit.params.round(4).to_dict()
    {'age': 0.059}
    """

    _results_class = CoxPHResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        cause: Labels | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> None:
        super().__init__(read_input(endog, exog, options, cause=cause), cause, ties)

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        cause: Labels | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, event) ~ age + C(stage) + strata(site)"``.
        data : DataFrame
        cause, ties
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
        return cls(Reader(formula, data, **options), cause=cause, ties=ties)
