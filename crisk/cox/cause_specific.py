"""A Cox model for every cause, and the absolute risks that they give together."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from crisk.arguments import checked
from crisk.arguments.types import Data
from crisk.base.joint import join_fits, prefix, read_by_cause
from crisk.base.own_likelihood import overridden, refuse_own
from crisk.cox.coxph import CoxPH, CoxPHResults
from crisk.cox.firth import Firth
from crisk.cox.joint import JointModel
from crisk.cox.model import Solver, Ties
from crisk.cox.one_hazard import cut, hazard_of
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.sample.reader import DataOptions, Endog, Reader, as_reader, documents_options, read_input
from crisk.sample.subjects import check_first_events
from crisk.saving import saved


@saved("CauseSpecificCoxResults", fits="_fits")
class CauseSpecificCoxResults(HazardResults):
    """The results of `CauseSpecificCox`; see `HazardResults`.

    ``results[cause]`` is that cause's `CoxPHResults`. ``params`` joins them, with names such as
    ``cause[2]:age``, and a robust ``cov_params()`` includes the covariance between causes.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ age", data).fit()
    >>> fit["death"].params.round(3).to_dict()
    {'age': 0.062}
    """

    model: "CauseSpecificCox"
    _title = "Cause-specific Cox models"
    _fits: list[CoxPHResults]
    # Without this, Python would iterate by asking for the causes 0, 1, 2, ...
    __iter__ = None

    def __getitem__(self, cause: Hashable) -> CoxPHResults:
        return hazard_of(self, self._target(cause))

    def to_lifelines(self) -> dict[Hashable, Any]:
        """Return a fitted lifelines Cox model for each cause."""
        return {
            h.label: fit.to_lifelines() for h, fit in zip(self._hazards, self._fits, strict=True)
        }


@saved("CauseSpecificFirthResults")
class CauseSpecificFirthResults(Firth, CauseSpecificCoxResults):
    """The results of ``CauseSpecificCox.fit(firth=True)``; see `CoxFirthResults`.

    Examples
    --------
    >>> data = crisk.datasets.load_follic()
    >>> model = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ ch", data)
    >>> model.fit(firth=True).profile_interval().shape
    (2, 3)
    """


@checked
@documents_options
@saved("CauseSpecificCox")
class CauseSpecificCox(JointModel[CauseSpecificCoxResults]):
    """A Cox model for each cause, on the same rows; usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    by_cause : dict, optional
        For some causes, a right side of their own, such as ``{"death": "age + sex"}``.
        It keeps the main formula's ``strata()``, ``offset()`` and ``cluster()``, and may add
        strata and offsets. A row that lacks any cause's variable is dropped for all.
    ties : {"breslow", "efron", "exact"}
        See `CoxPH`.
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CauseSpecificCox(data["time"], data[["age"]], status=data["cause"]).fit()
    >>> list(fit.params.index)
    ['cause[progression]:age', 'cause[death]:age']
    """

    _results_class = CauseSpecificCoxResults
    _takes_firth = _fitted_apart = True

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        by_cause: Mapping[Hashable, str] | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> None:
        if by_cause:
            data, own = read_by_cause(as_reader(endog, exog, options), by_cause)
        else:
            data = read_input(endog, exog, options)
            own = [data] * len(data.outline.causes)
        super().__init__(data, ties)
        check_first_events(data)
        causes = data.outline.causes
        models = [CoxPH(each, cause=c, ties=ties) for c, each in zip(causes, own, strict=True)]
        self._join(models, [prefix(cause) for cause in causes])

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        by_cause: Mapping[Hashable, str] | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the models from a formula and a frame.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, cause) ~ age + sex"``.
        data : DataFrame
        by_cause, ties
            See `CauseSpecificCox`.
        **options

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> model = crisk.CauseSpecificCox.from_formula(
        ...     "Surv(time, cause) ~ age", data, by_cause={"progression": "mspike"}
        ... )
        >>> model.fit().params.round(3).to_dict()
        {'cause[progression]:mspike': 0.861, 'cause[death]:age': 0.063}
        """
        return cls(Reader(formula, data, **options), by_cause=by_cause, ties=ties)

    def _fit(self, cov_type: str, use_correction: bool, solver: Solver) -> CauseSpecificCoxResults:
        if solver.firth:
            refuse_own(self, "firth=True")
        if overridden(self):
            results = super()._fit(cov_type, use_correction, solver)
            results._fits = cut(results, tied=True)
            return results
        fits = []
        for cause, model, places in zip(
            self._outline.causes, self._models, self._places, strict=True
        ):
            start = (
                None if solver.start is None else self._vector(solver.start, "start_params")[places]
            )
            penalty = solver.penalty and (solver.penalty[0][places], solver.penalty[1])
            own = replace(solver, start=start, penalty=penalty) if places else Solver()
            try:
                fits.append(model._fit(cov_type, use_correction, own))
            except DataError as error:
                raise DataError(f"For cause {cause!r}: {error}") from None
        kind = CauseSpecificFirthResults if solver.firth else CauseSpecificCoxResults
        results = kind(self, *join_fits(fits), cov_type, use_correction)
        results._fits, results._penalty = fits, solver.penalty
        return results
