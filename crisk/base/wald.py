"""statsmodels' Wald tests on labelled coefficients, as methods of `RegressionResults`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import WaldTestResults

from crisk.arguments.types import ArrayLike
from crisk.errors import DataError, show
from crisk.formula.syntax import unquote
from crisk.kernels.numerics.arrays import Floats
from crisk.sample.causes import as_list

if TYPE_CHECKING:
    from crisk.base.results import RegressionResults


def cov_params(
    self: "RegressionResults",
    r_matrix: str | ArrayLike | None = None,
    column: str | ArrayLike | None = None,
    scale: float | None = None,
    cov_p: ArrayLike | None = None,
    other: ArrayLike | None = None,
) -> Any:
    """Return the covariance of the coefficients, labelled; arguments as in statsmodels."""
    if all(each is None for each in (r_matrix, column, scale, cov_p, other)):
        return self.normalized_cov_params
    _check_shapes(self, r_matrix=r_matrix, cov_p=cov_p, other=other)
    if column is not None:
        if r_matrix is not None or other is not None:
            raise DataError("column= cannot be combined with r_matrix= or other=.")
        names = self.model.exog_names
        places = [names.index(x) if x in names else x for x in np.ravel(column).tolist()]
        if not all(type(x) is int and -len(names) <= x < len(names) for x in places):
            raise DataError(f"column={column!r} is not among {show(names, 30)}, or a place.")
        column = np.reshape(places, np.shape(column)).astype(int)
    return self._results.cov_params(r_matrix, column, scale, cov_p, other)


def _check_shapes(self: "RegressionResults", **matrices: Any) -> None:
    size = len(self._cov)
    for name, matrix in matrices.items():
        shape = (size, size) if name == "cov_p" else (*np.shape(matrix)[:-1], size)
        if matrix is not None and np.shape(matrix) != shape:
            raise DataError(f"{name}= needs the shape {shape}, for {size} coefficients.")


def _constraint(self: "RegressionResults", hypotheses: Any) -> tuple[Floats, Floats]:
    self._require_variance()
    names = self.model.exog_names
    try:
        hypotheses = unquote(hypotheses) if isinstance(hypotheses, str) else hypotheses
        parsed = patsy.DesignInfo(names).linear_constraint(hypotheses)
    except (patsy.PatsyError, ValueError, TypeError, AssertionError, IndexError) as error:
        raise DataError(
            f"Cannot read the hypothesis in r_matrix or extra_constraints: {error}\n"
            f"The coefficients are {show(names, 30)}."
        ) from None
    if not (np.isfinite(parsed.coefs).all() and parsed.coefs.any(axis=1).all()):
        raise DataError("Each row of r_matrix needs finite numbers, not all of them 0.")
    return parsed.coefs, parsed.constants


def t_test(
    self: "RegressionResults",
    r_matrix: str | ArrayLike,
    cov_p: ArrayLike | None = None,
    use_t: bool | None = None,
) -> Any:
    """Test linear combinations of the coefficients one by one, as in statsmodels.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age + sex", data).fit()
    >>> fit.t_test("10 * age + sex[T.M]").effect.round(3)
    array([0.97])
    """
    _check_shapes(self, cov_p=cov_p)
    return self._results.t_test(_constraint(self, r_matrix), cov_p=cov_p, use_t=use_t)


def wald_test(
    self: "RegressionResults",
    r_matrix: str | ArrayLike,
    cov_p: ArrayLike | None = None,
    invcov: ArrayLike | None = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> Any:
    """Test linear combinations of the coefficients jointly, as in statsmodels."""
    matrix, value = _constraint(self, r_matrix)
    _check_shapes(self, cov_p=cov_p)
    if invcov is not None and np.shape(invcov) != (len(matrix),) * 2:
        raise DataError(f"invcov= needs a row and a column for each of {len(matrix)} tests.")
    if invcov is None:
        # statsmodels takes a pseudo-inverse, which loses a coefficient in very small units.
        size = np.sqrt(matrix**2 @ np.diag(self._cov))[:, None]
        matrix, value = matrix / size, value / size
    return self._results.wald_test(
        (matrix, value), cov_p, invcov, use_f, df_constraints=df_constraints, scalar=scalar
    )


def wald_test_terms(
    self: "RegressionResults",
    skip_single: bool = False,
    extra_constraints: Sequence[tuple[str, Any]] | None = None,
    combine_terms: Sequence[str] | None = None,
    scalar: bool = True,
) -> WaldTestResults:
    """Test each term of the formula, all its columns together, as in statsmodels.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ bs(age, df=3) + sex", data).fit()
    >>> fit.wald_test_terms().table["df_constraint"].to_dict()
    {'sex': 1, 'bs(age, df=3)': 3}
    """
    terms, eye = self.model._terms, np.eye(len(self._cov))
    tests = [(name, eye[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
    for part in as_list(combine_terms or []):
        columns = [column for name, at in terms.items() if part in name for column in at]
        if not columns:
            raise DataError(
                f"No term contains {part!r}, of combine_terms. The terms are {show(terms, 30)}."
            )
        tests.append((part, eye[columns]))
    tests += extra_constraints or []
    found = [self.wald_test(constraint, scalar=scalar) for _, constraint in tests]
    table = pd.DataFrame(
        [(each.statistic, each.pvalue, int(each.df_denom)) for each in found],
        index=[name for name, _ in tests],
        columns=["statistic", "pvalue", "df_constraint"],
    )
    return WaldTestResults(None, "chi2", None, table=table)
