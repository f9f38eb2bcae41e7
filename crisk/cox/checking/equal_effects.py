"""Tests that terms have the same effect on several hazards."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from crisk.cox.fitting.solver import Solver, restricted_loglike
from crisk.errors import DataError, show
from crisk.formula.design import Design
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.numerics.chi_square import quadratic_form
from crisk.output.hypothesis import HypothesisTest, chi2_table
from crisk.progress import working
from crisk.sample.causes import as_list

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults


def find_terms(design: Design, terms: str | Sequence[str]) -> list[str]:
    """The design's own names for some terms; 'all' names every one."""

    def key(name: str) -> frozenset[str]:
        """A product is the same term in any order and with any spaces."""
        return frozenset("".join(name.split()).split(":"))

    known = {key(name): name for name in design.terms}
    if isinstance(terms, str) and terms == "all":
        return list(design.terms)
    if unknown := [name for name in as_list(terms) if key(name) not in known]:
        raise DataError(
            f"The formula has no term {show(unknown)}, for common= or terms=. "
            f"Its terms are {show(design.terms, 30)}."
        )
    return list(dict.fromkeys(known[key(name)] for name in as_list(terms)))


def test_equal_effects(
    self: "HazardResults",
    terms: str | Sequence[str] | None = None,
    method: Literal["lr", "wald"] | None = None,
) -> HypothesisTest:
    """Test whether terms have the same effect on every cause or transition.

    Parameters
    ----------
    terms : list of str, optional
        By default, all that are not already common.
    method : {"lr", "wald"}, optional
        By default the likelihood ratio, or Wald if the fit's variance is robust.

    Returns
    -------
    HypothesisTest
        The joint test. Its ``table`` has a row per term, then the joint row.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.LunnMcNeil.from_formula("Surv(time, cause) ~ age + sex", data).fit()
    >>> fit.test_equal_effects(["age"]).df
    1
    """
    by_ratio = self._test_method(method) == "lr"
    designs = [hazard.recipe.design for hazard in self._hazards]
    everywhere = [term for term in designs[0].terms if all(term in each.terms for each in designs)]
    free = [term for term in everywhere if differences(self, [term]).any()]
    chosen = free if terms is None else find_terms(designs[0], terms)
    if not chosen or set(chosen) - set(free):
        raise DataError(
            f"Only terms whose effects differ by {self._kind} can be tested: "
            f"{show(free, 30) or 'none do'}."
        )
    test = partial(_likelihood_ratio if by_ratio else _wald, self)
    tests = {term: test([term]) for term in chosen}
    tests["global"] = test(chosen) if len(chosen) > 1 else tests[chosen[0]]
    table = chi2_table(tests)
    statistic, df, pvalue = table.iloc[-1]
    facts = {"Method": "likelihood ratio" if by_ratio else "Wald"}
    return HypothesisTest(
        f"Test of equal effects across {self._kind}s", statistic, int(df), pvalue, table, facts
    )


def differences(fit: "HazardResults", terms: list[str]) -> Floats:
    """The contrasts of each hazard's coefficients with the first's."""
    first, *others = (
        h.mapping[[k for t in terms for k in h.recipe.design.terms[t]]] for h in fit._hazards
    )
    return np.vstack([first[:0], *(other - first for other in others)])


def _wald(self: "HazardResults", terms: list[str]) -> tuple[float, int]:
    contrast = differences(self, terms)
    return quadratic_form(contrast @ self._solution.params, contrast @ self._cov @ contrast.T)


def _likelihood_ratio(self: "HazardResults", terms: list[str]) -> tuple[float, int]:
    model, llf = self.model._with_common(terms), None
    with working(f"Testing equal effects of {show(terms, 1)}"):
        if self._frailty_estimate is None:
            llf = restricted_loglike(self.model, self._solution, differences(self, terms))
        if llf is None:
            llf = model._fit("nonrobust", False, Solver()).llf
    return max(2 * (self.llf - llf), 0.0), self.df_model - len(model.exog_names)
