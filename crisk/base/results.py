"""What every regression result shares: statsmodels' interface, with labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments import checked_by
from crisk.arguments.rules import ANY, TABLE, TEXT, number, some
from crisk.arguments.table import RULES
from crisk.arguments.types import Data, Labels, Time, Times
from crisk.base import figures, wald
from crisk.base.estimates import Fits, Limits, estimate
from crisk.base.frailty import FrailtyEstimate
from crisk.base.linearity import linearity_test
from crisk.base.method import Method, Ratio, Status
from crisk.base.model import has_rows, view
from crisk.base.nesting import Linear, is_nested
from crisk.base.prediction import AREAS, EVENT_FREE, PredictionResults, Request
from crisk.base.protocols import Effects
from crisk.base.question import Question, listed
from crisk.base.recast import Change
from crisk.base.regression import RegressionModel
from crisk.base.table import effects_table
from crisk.base.terms import Block, ColumnEffects, references
from crisk.errors import DataError, InterpretationWarning, show, warn
from crisk.formula.expressions import Expression, columns_of
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.chi_square import quadratic_form
from crisk.kernels.numerics.intervals import limits
from crisk.kernels.numerics.newton import Solution
from crisk.output.frames import FrameSummary
from crisk.output.hypothesis import HypothesisTest, chi2_pvalue, chi2_table, wald_table
from crisk.output.result import Result
from crisk.output.summary import Summary, describe_test
from crisk.output.table import Table
from crisk.sample.data import Outline, Sample
from crisk.sample.new_rows import NewRows
from crisk.saving import saved
from crisk.saving.file import File, load

_TESTS = {"lr": "Likelihood ratio", "wald": "Wald test", "score": "Score test"}
_QUANTITIES = {
    "risk": "risk",
    "survival": "survival",
    "cumhaz": "cumulative hazard",
    "hazard": "hazard",
    "linear": "linear predictor",
    "time_lost": "time lost",
    "restricted_mean": "restricted mean",
}
# What a model that censors the competing events gives only for a world without them.
_ABSOLUTE = ("risk", "survival", *AREAS)
_INTERVALS = {
    "wald": "Wald interval",
    "profile": "profile limits; p is from the penalised likelihood-ratio test",
    "rubin": "interval by Rubin's rules",
}


@checked_by(column=ANY, path=RULES["fname"])
@saved(
    "RegressionResults",
    "model llnull cov_type",
    solution="_solution",
    correction="_correction",
    cov="_cov",
)
class RegressionResults(Result, LikelihoodModelResults):
    """Estimates, their covariance and their tests, as in statsmodels.

    Attributes
    ----------
    model : the model that was fitted.
    cov_type : "nonrobust" or "robust"; "none" for a penalised fit.
    llnull : float
        The log likelihood without covariates.

    Examples
    --------
    >>> data = crisk.datasets.load_anderson()
    >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
    >>> isinstance(fit, crisk.RegressionResults), fit.conf_int().round(2).to_numpy().tolist()
    (True, [[0.71, 2.31]])
    """

    model: RegressionModel
    scale = 1.0
    use_t = False
    k_constant = 0
    _title = ""
    # The column that holds exp(coef). What that is called in words is in `_method`.
    _ratio = "hazard_ratio"
    # What one of its hazards is the hazard of, and the class that models all the causes.
    _kind = "cause"
    _of_every_cause = "CauseSpecificCox"
    _hazards: Any

    cov_params = wald.cov_params
    t_test = wald.t_test
    wald_test = wald.wald_test
    wald_test_terms = wald.wald_test_terms
    plot = figures.plot
    plot_effect = checked_by(reference=number(), values=some(number(), 2, 2000), given=TABLE)(
        figures.plot_effect
    )

    def __init__(
        self, model: Any, solution: Solution, llnull: float, cov_type: str, use_correction: bool
    ) -> None:
        # statsmodels' own constructor would add attributes that vary with its version.
        self.model, self.llnull, self.cov_type = model, llnull, cov_type
        self._solution = solution
        self._correction = model._sample.units.correction(use_correction)

    @cached_property
    def _cov(self) -> Floats:
        return self._solution.inverse

    @view
    def sample(self) -> Sample:
        """The rows that `refit` chooses among. Only its length is public."""
        return self.model._sample

    @view
    def outline(self) -> Outline:
        """What was read and left out, which outlives the rows. Its members are private."""
        return self.model._outline

    @view
    def cause(self) -> Labels | None:
        """The labels of the cause modelled, or None if every cause is."""
        codes = self._codes
        return None if codes is None else [self.outline.causes[code - 1] for code in codes]

    def refit(self, rows: Ints, draw: Ints | None = None) -> Self:
        """Return the same fit, with all its options, on some of its rows.

        Spline knots and factor levels stay as they are. It does not warn: see ``converged``.

        Parameters
        ----------
        rows : array of int
            Positions among the rows used. They may repeat.
        draw : array of int, optional
            For each of them, the number of its draw in a resample, so that a subject or a cluster
            that is drawn twice counts as two.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> fit.refit(range(0, 42, 2)).nobs
        21
        """
        return self._refit(self.model._take(*self.sample.positions(rows, draw)))

    def predict_risk(
        self,
        new: Data,
        times: Times,
        cause: Labels | None = None,
        *,
        start: Time | None = None,
        among: Labels | None = None,
    ) -> Floats:
        """Return the risks of `predict` as an array of rows by times, for any kind of model.

        `among` lists the outcomes that end follow-up. Only a multi-state model, which may go on
        past them, needs it; by default they are `cause` alone.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.FineGray.from_formula("Surv(time, cause) ~ age", data, cause="death").fit()
        >>> fit.predict_risk({"age": 70}, [60, 120]).round(3)
        array([[0.277, 0.499]])
        """
        later = {} if start is None else {"start": start}
        return np.asarray(self.predict(new, times, cause=cause, **later), dtype=float)

    def effects(self, cause: Labels | None = None, alpha: float = 0.05) -> Effects:
        """Return the effects on `cause`, or on each, as ratios; see `crisk.extend.Effects`."""
        found = self._effects_by_cause(cause, alpha)
        tables = [each.table(self._ratio) for each in found]
        if len(tables) > 1:
            labels = pd.Index([each.cause for each in found], tupleize_cols=False)
            tables = [pd.concat(tables, keys=labels, names=[self._kind])]
        return Effects(tables[0], self._ratio, list(self._method.faults))

    def _effects_by_cause(
        self, cause: Labels | None, alpha: float, imputations: "Fits | None" = None
    ) -> list[ColumnEffects]:
        """The effect of each column of the design, on one cause or on each; perhaps pooled."""
        return [
            ColumnEffects(
                block.cause,
                block.recipe.design.names,
                block.ratio,
                estimate(imputations or [self], block.mapping, alpha),
                references(block),
            )
            for block in self._blocks_for(cause)
        ]

    def to_table(
        self,
        univariable: bool = False,
        *,
        cause: Labels | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Return the effects as a `crisk.Table`; the arguments are `crisk.tables.regression`'s.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> fit.to_table().title
        'Hazard ratios'
        """
        return effects_table({"": [self]}, univariable, cause, labels, digits, alpha)

    @checked_by(other=ANY)
    def comparable(self, other: object) -> bool:
        """Return whether two fits have true likelihoods of one kind, on the same rows.

        Their AICs can then be compared.
        """
        if not isinstance(other, RegressionResults):
            return False
        return self._same_rows(other) and not (self._not_a_likelihood or other._not_a_likelihood)

    @property
    def _frailty_estimate(self) -> FrailtyEstimate | None:
        return None

    @property
    def _question(self) -> Question:
        """What the coefficients are estimates of."""
        return Question.of(self.model, self._codes)

    def _question_of(self, which: str, target: int, start: float | str | None) -> Question:
        """What a prediction from the hazard number `target` is an estimate of."""
        question = self._question
        if self._codes is None and which not in EVENT_FREE:
            question = replace(question, causes=[self._hazards[target].label])
        quantity = _QUANTITIES[which]
        if self._censors_competing and which in _ABSOLUTE:
            quantity = f"net {quantity}"
        if start is not None or which in ("hazard", "linear"):
            return replace(question, start=start, quantity=quantity)
        return replace(question, quantity=quantity, origin=self._origin)

    @property
    def _origin(self) -> float | None:
        """The first entry, if predicted risks run from there by default."""
        return self.outline.first_entry

    @property
    def _baseline_ratios(self) -> dict[str, str]:
        """The coefficients that compare two baselines, each with the comparison in words."""
        return {}

    def _method_of_risks(self, frailty: str | None = None, product_limit: bool = False) -> Method:
        """How predictions with these options are made."""
        method = self._method
        if method.frailty and frailty != "conditional":
            averaged = f"averaged over a {method.frailty} frailty"
            method = replace(method, frailty=None).adding(averaged, average=averaged)
        if product_limit:
            method = method.adding("product-limit risks", risks="product-limit")
        return method

    def _prediction(
        self,
        found: Sequence[pd.DataFrame],
        request: Request,
        rows: NewRows,
        frailty: str | None = None,
    ) -> PredictionResults:
        """Predictions and their errors, with what they are predictions of."""
        question = self._question_of(request.which, request.target, rows.start_or(request.start))
        method = self._method_of_risks(frailty, request.product_limit)
        return PredictionResults(
            found[0], found[1], request.scale, question.about(rows.rows), method
        )

    @property
    def _method(self) -> Method:
        """How they were estimated. A subclass adds its own choices."""
        frailty, kind = self._frailty_estimate, type(self.model).__name__
        status: Status = "converged"
        if not self.converged:
            status = "infinite" if self._solution.infinite.any() else "stopped"
        return Method(
            self._title or f"{kind} model",
            Ratio(self._ratio),
            self.cov_type,
            status,
            tuple(self._convergence_notes()),
            frailty=None if frailty is None else frailty.distribution,
            settings={"kind": kind, "terms": ", ".join(self.model._terms)},
        )

    def _refit(self, model: Any) -> Any:
        """Fit another model of the same columns as this one was, without its warnings."""
        raise NotImplementedError

    def _remade(self, change: Change, rows: Ints | None) -> Any:
        return self._refit((self.model if rows is None else self.model._take(rows))._recast(change))

    def _blocks(self) -> list[Block]:
        """The effects on each cause or transition."""
        raise NotImplementedError

    @property
    def _has_profile(self) -> bool:
        """Whether it has `_profile_limits`, which are then better than Wald's."""
        return False

    def _profile_limits(self, column: int, alpha: float) -> list[float]:
        """A coefficient's limits and its p-value."""
        raise NotImplementedError

    def _blocks_for(self, cause: Labels | None) -> list[Block]:
        """The block of one cause, or else of each."""
        blocks = self._blocks()
        return blocks if cause is None else [blocks[self._target(cause)]]

    def _one_block(self, cause: Labels | None) -> Block:
        """The block of one cause, which must be named if there are several."""
        blocks = self._blocks_for(cause)
        if len(blocks) > 1:
            raise DataError(f"Choose one with cause=: {show(block.cause for block in blocks)}.")
        return blocks[0]

    @property
    def _dfbeta(self) -> Floats:
        """(n, p) each row's influence on the coefficients, per unit of weight."""
        raise NotImplementedError

    def _series(self, values: Floats) -> "pd.Series[float]":
        index = _index(*self.model.exog_names).copy(deep=True)
        return pd.Series(np.array(values, dtype=float), index=index, copy=False)

    @property
    def params(self) -> "pd.Series[float]":
        """The coefficients."""
        return self._series(self._solution.params)

    @property
    def bse(self) -> "pd.Series[float]":
        """The standard errors of the coefficients."""
        # Rounding can leave the variance of an infinite estimate below 0.
        variances = np.diag(self._cov)
        return self._series(np.sqrt(np.where(variances < 0, np.nan, variances)))

    @property
    def tvalues(self) -> "pd.Series[float]":
        """The Wald z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> "pd.Series[float]":
        """The two-sided Wald p-values."""
        return self._series(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())))

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        names = self.model.exog_names
        return pd.DataFrame(self._cov, index=names, columns=names, copy=True)

    @property
    def llf(self) -> float:
        """The log likelihood at the estimate: partial for Cox, pseudo for Fine-Gray."""
        return self._solution.loglike

    @property
    def nobs(self) -> int:
        """The number of rows used, with `freq_weights` counted."""
        return self.model._outline.nobs

    @property
    def df_model(self) -> int:
        """The number of coefficients."""
        return len(self._solution.params)

    @property
    def df_resid(self) -> int:
        """The number of rows less the number of coefficients."""
        return self.nobs - self.df_model

    @property
    def aic(self) -> float:
        """-2 llf + 2 k, for k parameters, any frailty's variance among them."""
        count = len(self._solution.params)
        if self._frailty_estimate is not None and "log_theta" not in self.model.exog_names:
            count += 1  # A Cox model's variance, and one at its boundary, are not among the params.
        return -2 * self.llf + 2 * count

    @property
    def converged(self) -> bool:
        """Whether the estimate is a finite maximum."""
        return self._solution.converged

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """Convergence and the number of iterations, under statsmodels' keys."""
        return {"converged": self.converged, "iterations": self._solution.iterations}

    @property
    def _results(self) -> LikelihoodModelResults:
        """The same estimates as bare arrays, which is what statsmodels' own code works on."""
        names = self.model.exog_names
        model = SimpleNamespace(exog_names=names, data=SimpleNamespace(cov_names=names))
        bare = LikelihoodModelResults(model, self._solution.params.copy(), self._cov.copy())
        bare.df_resid = self.df_resid
        return bare

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald limits for the coefficients, in columns 0 and 1."""
        bounds = limits(self._solution.params, self.bse.to_numpy(), alpha, "plain")
        return pd.DataFrame(np.column_stack(bounds), index=self.model.exog_names)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: compare levels with `t_test` or `hazard_ratios`."""
        raise NotImplementedError("Compare levels with t_test or hazard_ratios.")

    @property
    def _not_a_likelihood(self) -> str | None:
        """Why `llf` cannot be used for a likelihood-ratio test, if it cannot."""
        if self.cov_type == "none":
            return "a penalised fit"
        return "a fit with sampling weights" if "weights" in self.model._outline.names else None

    def _require_variance(self) -> None:
        if self.cov_type == "none":
            raise DataError("A penalised fit has no standard errors or tests. Use fit() for those.")

    def _test_method(self, method: str | None) -> str:
        """The test asked for; by default the likelihood ratio, or Wald with a robust variance."""
        self._require_variance()
        method = method or ("wald" if self.cov_type == "robust" or self._not_a_likelihood else "lr")
        reason = self._not_a_likelihood or self.model._outline.robust_reason
        if method == "lr" and reason:
            raise DataError(
                f"A likelihood-ratio test is not valid for {reason}. Use the Wald test: "
                "method='wald'."
            )
        return method

    def _same_rows(self, other: Any) -> bool:
        raise NotImplementedError

    def _linear_predictors(self) -> list[Linear]:
        raise NotImplementedError

    def _contains(self, other: Any) -> bool | None:
        """Whether a fit to the same rows is a special case of this one, if that can be told."""
        # A column of one name may hold other values in each, as in two imputations.
        names_hold = "covariates" not in self._question.differences(other._question)
        found = None
        if has_rows(self.model) and has_rows(other.model):
            small, large = other._linear_predictors(), self._linear_predictors()
            found = is_nested(small, large, names_hold) if len(small) == len(large) else None
        if found is None and names_hold and {*other.model.exog_names} <= {*self.model.exog_names}:
            return True
        return found

    def compare_lr_test(self, restricted: "RegressionResults") -> tuple[float, float, int]:
        """Test this fit against a smaller one nested in it, by the likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit to the same rows, with the same strata and ties rule.

        Returns
        -------
        statistic, pvalue, df

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> full = crisk.CoxPH.from_formula("Surv(futime, death) ~ age + sex", data).fit()
        >>> small = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit()
        >>> round(full.compare_lr_test(small)[0], 1)
        29.7
        """
        remedy = "Use a Wald test on the larger fit: wald_test or wald_test_terms."
        if (self._frailty_estimate is None) != (restricted._frailty_estimate is None):
            raise DataError(
                "A frailty variance of 0 is a boundary, where this test is wrong. "
                "Use test_frailty()."
            )
        if reason := self._not_a_likelihood or restricted._not_a_likelihood:
            raise DataError(f"A likelihood-ratio test is not valid for {reason}. {remedy}")
        if not self._same_rows(restricted):
            differing = self._question.differences(restricted._question)
            differing.pop("covariates", None)
            how = listed(differing) or "their rows, events, strata or ties rule"
            raise DataError(
                f"The fits differ in {how}. Drop incomplete rows before fitting both. Or: {remedy}"
            )
        statistic, df = 2 * (self.llf - restricted.llf), len(self._cov) - len(restricted._cov)
        if df <= 0 or statistic < -1e-6:
            raise DataError("The fits are not nested. Call larger.compare_lr_test(smaller).")
        if (nested := self._contains(restricted)) is None:
            warn("Without matching rows, it cannot be checked that the fits are nested.")
        elif not nested:
            raise DataError(
                "The fits are not nested: the larger model cannot reproduce the smaller. "
                "Compare their AIC instead."
            )
        if "cluster" in self.model._outline.names:
            warn(
                f"A likelihood-ratio test takes no account of cluster(). {remedy}",
                InterpretationWarning,
            )
        return max(statistic, 0.0), chi2_pvalue(statistic, df), df

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients.

        Parameters
        ----------
        alpha : float
            The intervals cover 100(1 - alpha)%.

        Returns
        -------
        DataFrame
            ``coef``, ``se``, ``z``, ``pvalue``; then for each effect exp(coef), with its ``lower``
            and ``upper``.
        """
        table = wald_table(self._solution.params, self.bse.to_numpy(), alpha, self._ratio)
        if plain := self._unlogged:
            table.iloc[plain, 4:] = np.column_stack([self.params, self.conf_int(alpha)])[plain]
        table.iloc[np.setdiff1d(np.arange(len(table)), self._effects), 4:] = np.nan
        return table.set_axis(self.model.exog_names)

    @property
    def _unlogged(self) -> list[int]:
        """The coefficients that are differences themselves, and not the logs of ratios."""
        return list(range(self.df_model)) if self._ratio == "difference" else []

    def _variance_used(self) -> str:
        if self.cov_type == "nonrobust":
            return "model-based"
        if self.cov_type == "none":
            return "none (penalised)"
        return self.model._outline.describe_robust(self._correction != 1)

    @property
    def _effects(self) -> list[int]:
        """The coefficients that are 0 in the model without covariates."""
        return list(range(len(self._cov)))

    def _score_statistic(self, params: Floats, tested: list[int]) -> float:
        raise DataError("This model has no score test. Use the likelihood ratio or the Wald test.")

    def test_overall(self, method: Literal["lr", "wald", "score"] | None = None) -> HypothesisTest:
        """Test that no covariate has an effect.

        Parameters
        ----------
        method : {"lr", "wald", "score"}, optional
            By default the likelihood ratio, or Wald if the fit's variance is robust.
            The Wald and score tests are robust if the fit is.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> [round(fit.test_overall(method).statistic, 2) for method in ("lr", "wald", "score")]
        [15.21, 13.58, 15.93]
        """
        chosen, tested = self._test_method(method), self._effects
        if not tested:
            raise DataError("The model has no covariates to test.")
        if chosen == "lr":
            statistic = max(2 * (self.llf - self.llnull), 0.0)
        elif chosen == "wald":
            own = self._cov[np.ix_(tested, tested)]
            statistic = quadratic_form(self._solution.params[tested], own)[0]
        else:
            statistic = self._score_statistic(np.zeros(len(self._cov)), tested)
        table = chi2_table({"global": (statistic, len(tested))})
        return HypothesisTest(
            f"{_TESTS[chosen]} of all covariates",
            statistic,
            len(tested),
            table["pvalue"].item(),
            table,
        )

    @checked_by(column=TEXT)
    def test_linearity(self, column: str) -> HypothesisTest:
        """Test that the spline of a column is a straight line, by Wald's test.

        Parameters
        ----------
        column : str
            A column of the data, such as the ``age`` of ``ns(age, 3)``. For ``ns(np.log(x), 3)``
            the line is in the logarithm. The spline must not be in an interaction.

        Returns
        -------
        HypothesisTest
            Its ``table`` has a row for each cause or transition, if there are several, and then
            the global row.

        Examples
        --------
        >>> data = crisk.datasets.load_mgus2()
        >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ ns(age, 3)", data).fit()
        >>> fit.test_linearity("age").df
        2
        """
        self._require_variance()
        return linearity_test([self], self._blocks(), column)

    def _overall_test(self) -> dict[str, str]:
        if not self._effects or self.cov_type == "none" or not np.isfinite(self._cov).all():
            return {}
        test = self.test_overall()
        return {
            _TESTS[self._test_method(None)]: describe_test(test.statistic, test.df, test.pvalue)
        }

    @property
    def _codes(self) -> list[int] | None:
        """The status codes of the one cause modelled, or None if every cause is."""
        return getattr(self.model, "_codes", None)

    def _target(self, cause: Labels | None) -> int:
        """The number of the hazard that `cause` names."""
        outline = self.model._outline
        if self._codes is None:
            codes = outline.choose(cause)
            if len(codes) > 1:
                raise DataError("Each cause has its own hazard here: ask for one at a time.")
            return codes[0] - 1
        if cause is not None and outline.choose(cause) != self._codes:
            raise DataError(
                f"This is a model of {self._hazards[0].label!r}. Refit it with cause={cause!r}."
            )
        return 0

    def _target_of(self, which: str, cause: Labels | None) -> int:
        """The hazard that a prediction is about."""
        if which in EVENT_FREE and cause is not None and len(self._hazards) > 1:
            raise DataError(f"which={which!r} is freedom from every cause. Omit cause=.")
        return 0 if which in EVENT_FREE and cause is None else self._target(cause)

    @property
    def _censors_competing(self) -> bool:
        """Whether it is a model of one cause that takes the other causes as censoring."""
        return self._codes is not None and len(self.outline.causes) > len(self._codes)

    def _warn_if_net(self, which: str) -> None:
        """Warn of a risk from a model that censors competing events."""
        if self._censors_competing and which in _ABSOLUTE:
            warn(
                f"This model censors the competing events, so its {_QUANTITIES[which]} is that of "
                f"a world without them, not an absolute one. For that, use {self._of_every_cause}.",
                InterpretationWarning,
            )

    def _origin_notes(self) -> list[str]:
        """Where predicted risks run from, if delayed entry makes that a question."""
        if (first := self.model._outline.first_entry) is None:
            return []
        own = " (in each stratum, its own)" if "strata" in self.model._outline.names else ""
        return [
            f"Predicted risks run from the first entry, {first:g}{own}, unless start= is given."
        ]

    def _warn_of_origin(self, last: float) -> None:
        """Warn of a default origin, unless the first entry is all but at the beginning."""
        outline = self.model._outline
        first, begin = outline.first_entry, outline.start or 0.0
        if first is not None and first - begin > 0.01 * (last - begin):
            warn(self._origin_notes()[0], InterpretationWarning)

    def _curve_title(self, which: str, target: int) -> str:
        title = _QUANTITIES[which].capitalize()
        if which in EVENT_FREE or len(self.outline.causes) == 1:
            return title
        label = self._hazards[target].label
        named = label if isinstance(label, str) else f"{self._kind} {label}"
        return f"{title} {'to' if which == 'time_lost' else 'of'} {named}"

    @property
    def _expressions(self) -> list[Expression]:
        """What prediction computes from the data."""
        return [each for hazard in self._hazards for each in hazard.expressions]

    @property
    def _variables(self) -> list[str]:
        """The data columns that prediction needs."""
        return columns_of(self._expressions)

    def _new_rows(self, new: Any, start: Any = None) -> NewRows:
        new = self.model._sample.rows.narrow_frame() if new is None else new
        return NewRows.read(new, self._expressions, start, self.model._outline)

    @property
    def _remedy_if_infinite(self) -> str:
        return "Merge sparse levels, or drop the term."

    def _convergence_notes(self) -> list[str]:
        """Why the estimate is not a finite maximum, if it is not."""
        solution, names = self._solution, self.model.exog_names
        if solution.infinite.any():
            moving = show((names[k] for k in np.flatnonzero(solution.infinite).tolist()), 10)
            return [
                f"The estimate is infinite for {moving}: the likelihood keeps rising, as it does "
                "when a level has no events or a covariate orders them perfectly. Its value and "
                f"standard error mean nothing. {self._remedy_if_infinite}"
            ]
        if not solution.converged:
            return [
                f"The fit did not converge in {solution.iterations} iterations; do not use it. "
                "Raise maxiter=, or look for extreme covariate values."
            ]
        return []

    @property
    def _headings(self) -> dict[str, str]:
        """What a summary calls the column of ratios: the same as a table does."""
        ratio = self._method.ratio
        return {self._ratio: ratio.abbreviation or ratio.name}

    def _ratio_note(self, alpha: float, made: Limits | None = None) -> str:
        """Name the ratios of a summary, and their intervals."""
        ratio, made = self._method.ratio, made or ("profile" if self._has_profile else "wald")
        subject = ratio.abbreviation or "Each effect"
        if self.cov_type == "none":
            return f"{subject} is the {ratio.name}. A penalised fit has no intervals."
        return f"{subject} is the {ratio.name}, with its {100 * (1 - alpha):g}% {_INTERVALS[made]}."

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the fit as a table for people."""
        raise NotImplementedError

    def summary2(self, alpha: float = 0.05) -> FrameSummary:
        """Return statsmodels' ``summary2``, whose ``tables`` are frames: facts, then estimates.

        Examples
        --------
        >>> data = crisk.datasets.load_anderson()
        >>> fit = crisk.CoxPH.from_formula("Surv(survt, status) ~ rx", data).fit()
        >>> fit.summary2().tables[1].round(2)
            Coef.  Std.Err.     z  P>|z|  [0.025  0.975]
        rx   1.51      0.41  3.68    0.0    0.71    2.31
        """
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        heads = ["Coef.", "Std.Err.", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        own = self.summary(alpha)
        # These are coefficients with Wald's limits, whatever the other summary shows.
        own.notes = [note for note in own.notes if note != self._ratio_note(alpha)]
        return FrameSummary(own, pd.concat(columns, axis=1).set_axis(heads, axis=1))

    def remove_data(self) -> None:
        """Forget the rows, as ``save(remove_data=True)`` does for the file."""
        self.__dict__ = dict(vars(self._without_data()))

    @classmethod
    def load(cls, fname: File | None = None, *, path: File | None = None) -> Any:
        """Open saved results; the same as `crisk.load`."""
        return load(fname, path=path)


Fit = TypeVar("Fit", bound=RegressionResults)


@lru_cache(maxsize=4)
def _index(*names: str) -> "pd.Index[str]":
    """Making an index of text takes a tenth of the time of a small refit."""
    return pd.Index(list(names))


def announced(results: Fit, disp: bool = False) -> Fit:
    """Warn of whatever makes a fit doubtful, and with `disp` print how it ended."""
    if disp:
        ending = "Converged" if results.converged else "Did not converge"
        steps = results.mle_retvals["iterations"]
        print(f"{ending} in {steps} Newton steps, at a log likelihood of {results.llf:.6f}.")
    if (frailty := results._frailty_estimate) and not frailty.theta:
        warn(frailty.note(), InterpretationWarning)
    for message in results._method.faults:
        warn(message, ConvergenceWarning)
    return results
