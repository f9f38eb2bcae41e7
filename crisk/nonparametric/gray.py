"""Gray's test of equal cumulative incidence."""

from typing import Literal, Unpack

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels
from crisk.errors import DataError
from crisk.kernels.curves.gray import count_by_group, gray_scores
from crisk.nonparametric.groups import check_comparable, check_fixed_groups, group_test, read_groups
from crisk.output.hypothesis import HypothesisTest
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import check_first_events
from crisk.sample.variance import choose_variance

_MAX_WORK = 2e10


@checked
@documents_options
def gray_test(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    rho: float = 0.0,
    cov_type: Literal["nonrobust", "robust"] | None = None,
    use_correction: bool = False,
    **options: Unpack[DataOptions],
) -> HypothesisTest:
    """Test whether groups have the same cumulative incidence of a cause (Gray 1988).

    It equals R's ``cmprsk::cuminc``. With delayed entry it uses the left-truncated risk sets.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ arm + strata(site)"``. Several variables are crossed.
    data : DataFrame
    cause : label or list
        The cause of interest. A list pools several.
    rho : float
        Each time has weight (1 - F)**rho, for the pooled incidence F: 1 stresses early times.
    cov_type : {"nonrobust", "robust"}, optional
        Gray's variance, or the sandwich that ``weights=`` and ``cluster()`` need and imply.
    use_correction : bool
        Multiply a robust variance by G / (G - 1), for G clusters or subjects.
    **options

    Returns
    -------
    HypothesisTest
        Its ``table`` has each group's size and its observed and expected events.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> round(crisk.gray_test("Surv(time, cause) ~ sex", data, cause="progression").pvalue, 3)
    0.274
    """
    read = read_groups(Reader(formula, data, **options), None, {}, "Gray's test")
    check_comparable(read, "Gray's test")
    check_first_events(read)
    check_fixed_groups(read)
    variance = choose_variance(read.outline.robust_reason, cov_type, use_correction)
    return compare_incidence(
        read, read.outline.choose(cause), rho, variance == "robust", use_correction
    )


def compare_incidence(
    data: Sample,
    codes: list[int],
    rho: float = 0.0,
    robust: bool = False,
    use_correction: bool = False,
) -> HypothesisTest:
    """Gray's test on data that are already read and checked."""
    counts = count_by_group(data.follow.focus(codes), data.group, data.predictors.stratum)
    size = len(data.groups)
    if size**2 * (size / 100 + 1) * counts.sets.size > _MAX_WORK:
        raise DataError(
            f"Gray's test cannot compare {size:,} groups of {data.groups.name!r} at "
            f"{counts.sets.size:,} times. Merge groups, or round the times."
        )
    scores = gray_scores(counts, rho, data.units if robust else None)
    covariance = scores.covariance * data.units.correction(use_correction)
    facts = data.outline.facts(codes) | ({"rho": f"{rho:g}"} if rho else {})
    if robust:
        facts["Variance"] = data.outline.describe_robust(use_correction)
    columns = {"observed": scores.observed, "expected": scores.expected}
    return group_test("Gray's test", data, scores.score, covariance, columns, facts)
