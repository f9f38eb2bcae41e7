"""Cumulative incidence by the Aalen-Johansen estimator."""

from typing import Literal, Self, Unpack

from crisk.arguments import checked
from crisk.arguments.types import ArrayLike, Data
from crisk.base.model import HoldsData
from crisk.nonparametric.groups import read_groups, strata_as_groups
from crisk.nonparametric.incidence_results import CumulativeIncidenceResults
from crisk.sample.reader import DataOptions, Endog, Reader, documents_options
from crisk.sample.subjects import check_constant, check_first_events
from crisk.sample.variance import choose_variance
from crisk.saving import saved


@checked
@documents_options
@saved("CumulativeIncidence")
class CumulativeIncidence(HoldsData):
    """The probability of failing from each cause by each time, with ties handled exactly.

    It is usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The exit times.
    exog : array_like or DataFrame, optional
        The groups.
    **options

    Examples
    --------
    >>> fit = crisk.CumulativeIncidence([1, 2, 2, 3], status=[1, 2, 0, 1]).fit()
    >>> fit.incidence(cause=1)["estimate"].tolist()
    [0.25, 0.25, 0.75]
    """

    def __init__(
        self, endog: Endog, exog: ArrayLike | Data | None = None, **options: Unpack[DataOptions]
    ) -> None:
        data = strata_as_groups(read_groups(endog, exog, options, "CumulativeIncidence"))
        check_first_events(data)
        check_constant(data, data.group, data.groups.name)
        super().__init__(data)

    @classmethod
    @documents_options
    def from_formula(cls, formula: str, data: Data, **options: Unpack[DataOptions]) -> Self:
        """Make the estimator from a formula and a frame.

        Parameters
        ----------
        formula : str
            ``"Surv(time, cause) ~ 1"``, or ``"Surv(time, cause) ~ sex + stage"`` for a curve
            per combination.
        data : DataFrame
        **options

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
        >>> fit.incidence(120, cause="progression")["estimate"].round(3).tolist()
        [0.074, 0.055]
        """
        return cls(Reader(formula, data, **options))

    def fit(
        self,
        *,
        variance: Literal["delta", "aalen", "robust"] | None = None,
        use_correction: bool = False,
    ) -> CumulativeIncidenceResults:
        """Estimate the curves.

        Parameters
        ----------
        variance : {"delta", "aalen", "robust"}, optional
            "delta", the default, is the delta method, as in R's survival and etm. "aalen" is that
            of ``cmprsk::cuminc``, and Pepe and Mori's for the conditional probability. "robust"
            is the infinitesimal jackknife, which ``weights=`` and ``cluster()`` need and imply.
        use_correction : bool
            Multiply a robust variance by G / (G - 1), for G clusters or subjects.

        Returns
        -------
        CumulativeIncidenceResults

        Examples
        --------
        >>> model = crisk.CumulativeIncidence([1, 2, 2, 3], status=[1, 2, 0, 1])
        >>> model.fit(variance="aalen").incidence(1, cause=1)["se"].tolist()
        [0.25]
        """
        chosen = choose_variance(
            self._outline.robust_reason, variance, use_correction, "variance", ("delta", "aalen")
        )
        return CumulativeIncidenceResults(self, chosen, use_correction)
