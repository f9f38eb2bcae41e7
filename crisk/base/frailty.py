"""What Cox and parametric frailty models share."""

from typing import Literal, Self, TypeAlias

import pandas as pd

from crisk.arguments import checked
from crisk.base.results import RegressionResults
from crisk.errors import DataError, InterpretationWarning, warn
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue
from crisk.output.summary import describe_p

Frailty: TypeAlias = Literal["population", "conditional"]


_BOUNDARY = (
    "The frailty variance is estimated at its boundary, 0: the data show no more variation than "
    "the model without a frailty allows, and the estimates are that model's."
)


def choose_frailty(asked: str | None, distribution: str | None) -> str:
    """Which curves to predict, refusing the option in a model that has no frailty."""
    if asked is not None and distribution is None:
        raise DataError("The model has no frailty. Omit frailty=.")
    return asked or "population"


@checked
class FrailtyTest(RegressionResults):
    """The variance of a frailty, and the test that it is 0."""

    theta: float | None
    _llf_plain: float

    @property
    def aic(self) -> float:
        """-2 llf + 2 k, for k parameters, the frailty variance among them."""
        return super().aic + 2 * (
            self.theta is not None and "log_theta" not in self.model.exog_names
        )

    def test_frailty(self) -> HypothesisTest:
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
        if self.theta is None:
            raise DataError("The model has no frailty. Refit with frailty='gamma'.")
        if reason := self.model._outline.robust_reason:
            raise DataError(
                f"A likelihood-ratio test is not valid for {reason}. Use the interval of theta."
            )
        statistic = max(2 * (self.llf - self._llf_plain), 0.0)
        pvalue = chi2_pvalue(statistic, 1) / 2 if statistic else 1.0
        table = pd.DataFrame(
            {"theta": self.theta, "statistic": statistic, "pvalue": pvalue}, ["frailty"]
        )
        note = "The p-value is half the chi-square tail, since a variance cannot be negative."
        return HypothesisTest("Test of no frailty", statistic, 1, pvalue, table, {}, (note,))

    def compare_lr_test(self, restricted: RegressionResults) -> tuple[float, float, int]:
        """As `RegressionResults.compare_lr_test`; both fits must have a frailty, or neither."""
        if (self.theta is None) != (getattr(restricted, "theta", None) is None):
            raise DataError(
                "A variance of 0 is a boundary, where this test is wrong. Use test_frailty()."
            )
        return super().compare_lr_test(restricted)

    def _frailty_facts(self) -> dict[str, str]:
        if self.theta is None:
            return {}
        who = f", shared by {self.model._shared}" if self.model._shared else ""
        facts = {"Frailty": f"{self.model._frailty}{who}; variance {self.theta:.4f}"}
        if not self.model._outline.robust_reason:
            test = self.test_frailty()
            facts["No frailty"] = f"chibar2 = {test.statistic:.2f}, {describe_p(test.pvalue)}"
        return facts

    def _frailty_notes(self) -> list[str]:
        if self.theta is None:
            return []
        return [_BOUNDARY if self.theta == 0 else "The effects compare subjects of equal frailty."]

    def _announce(self) -> Self:
        if self.theta == 0:
            warn(_BOUNDARY, InterpretationWarning)
        return super()._announce()
