"""What Cox and parametric frailty models share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

import pandas as pd

from crisk.errors import DataError
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.output.summary import describe_p

Frailty: TypeAlias = Literal["population", "conditional"]


BOUNDARY = (
    "The frailty variance is estimated at its boundary, 0: the data show no more variation than "
    "the model without a frailty allows, and the estimates are that model's."
)


def choose_frailty(asked: str | None, distribution: str | None) -> str:
    """Which curves to predict, refusing the option in a model that has no frailty."""
    if asked is not None and distribution is None:
        raise DataError("The model has no frailty. Omit frailty=.")
    return asked or "population"


if TYPE_CHECKING:
    from crisk.base.results import RegressionResults


@dataclass(frozen=True)
class FrailtyEstimate:
    """A frailty's variance, and the `gain` in log likelihood that it brings.

    The gain is None where weights or clusters rule out a likelihood-ratio test.
    """

    distribution: str | None
    shared: str
    theta: float
    gain: float | None

    def test(self) -> HypothesisTest:
        """The test that the variance is 0."""
        if self.gain is None:
            raise DataError(
                "A likelihood-ratio test is not valid for weights= or cluster(). "
                "Use the interval of theta."
            )
        statistic = max(2 * self.gain, 0.0)
        pvalue = chi2_pvalue(statistic, 1) / 2 if statistic else 1.0
        row = {"theta": self.theta, "statistic": statistic, "pvalue": pvalue}
        note = "The p-value is half the chi-square tail, since a variance cannot be negative."
        table = pd.DataFrame(row, ["frailty"])
        return HypothesisTest("Test of no frailty", statistic, 1, pvalue, table, {}, (note,))

    def facts(self) -> dict[str, str]:
        """Its lines in a summary."""
        who = f", shared by {self.shared}" if self.shared else ""
        facts = {"Frailty": f"{self.distribution}{who}; variance {self.theta:.4f}"}
        if self.gain is not None:
            test = self.test()
            facts["No frailty"] = f"chibar2 = {test.statistic:.2f}, {describe_p(test.pvalue)}"
        return facts

    def note(self) -> str:
        """How to read the effects."""
        return "The effects compare subjects of equal frailty." if self.theta else BOUNDARY


def test_frailty(self: "RegressionResults") -> HypothesisTest:
    """Test that the frailty variance is 0, by the likelihood ratio.

    Since 0 is the least it can be, the p-value is half the chi-square tail, or 1 at 0.

    Examples
    --------
    >>> data = crisk.datasets.load_vets()
    >>> model = crisk.ParametricSurvival.from_formula(
    ...     "Surv(survt, status) ~ perf", data, frailty="gamma"
    ... )
    >>> round(model.fit().test_frailty().pvalue, 4)
    0.0003
    """
    if self._frailty_estimate is None:
        raise DataError("The model has no frailty. Refit with frailty='gamma'.")
    return self._frailty_estimate.test()
