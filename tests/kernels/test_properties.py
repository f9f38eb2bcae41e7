"""The kernels against plain loops written from the definitions, on small awkward data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import split_rows
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import crisk
from crisk.kernels.at_risk.spans import Spans
from crisk.kernels.numerics.arrays import Segments

pytestmark = pytest.mark.filterwarnings(
    "ignore::crisk.DataWarning", "ignore::crisk.InterpretationWarning"
)
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
COLUMNS = ["entry", "length", "cause", "x", "g", "k"]


@st.composite
def samples(draw, late=True):
    """Rows full of ties, with events at time 0 and groups that lack events."""
    row = st.tuples(
        st.sampled_from([-1, -1, -1, 0, 1, 2] if late else [-1]),
        st.integers(1, 4),
        st.integers(0, 2),
        st.sampled_from([-1.0, 0.0, 0.5, 2.0]),
        st.integers(0, 1),
        st.integers(1, 3),
    )
    data = pd.DataFrame(draw(st.lists(row, min_size=3, max_size=14)), columns=COLUMNS)
    assume((data["cause"] == 1).any())
    return data.assign(time=data["entry"] + data["length"])


def repeated(data):
    return data.loc[data.index.repeat(data["k"])].reset_index(drop=True)


def loop_loglike(data, b, efron, fine_gray=False):
    time, cause, x = (data[name].to_numpy() for name in ("time", "cause", "x"))

    def uncensored(t):
        return np.prod(
            [
                1 - ((time == u) & (cause == 0)).sum() / (time >= u).sum()
                for u in set(time[time < t])
            ]
        )

    total = 0.0
    for g, t in set(zip(data["g"][cause == 1], time[cause == 1], strict=True)):
        weight = ((data["entry"] < t) & (time >= t)).to_numpy(float)
        for i in np.flatnonzero((cause == 2) & (time < t) & fine_gray):
            weight[i] = uncensored(t) / uncensored(time[i])
        own = (data["g"] == g).to_numpy()
        score, tied = weight * own * np.exp(b * x), own & (time == t) & (cause == 1)
        for gone in np.arange(tied.sum()) / tied.sum() * efron:
            total -= np.log(score.sum() - gone * score[tied].sum())
        total += b * x[tied].sum()
    return total


@quick
@given(samples(), st.booleans(), st.sampled_from([-0.7, 0.4, 12.0]))
def test_cox_likelihood(data, efron, b):
    ties, formula = "efron" if efron else "breslow", "Surv(entry, time, cause) ~ x + strata(g)"
    for frame in (data, split_rows(data, [0.5, 2])):
        model = crisk.CoxPH.from_formula(formula, frame, cause=1, ties=ties, freq_weights="k")
        assert_allclose(model.loglike(b), loop_loglike(repeated(data), b, efron), atol=1e-8)


@quick
@given(samples(late=False), st.booleans())
def test_fine_gray_likelihood(data, efron):
    ties, formula = "efron" if efron else "breslow", "Surv(time, cause) ~ x + strata(g)"
    model = crisk.FineGray.from_formula(formula, data, cause=1, ties=ties, freq_weights="k")
    assert_allclose(model.loglike(0.4), loop_loglike(repeated(data), 0.4, efron, True), atol=1e-10)


@quick
@given(samples())
def test_incidence(data):
    before = data.copy()
    model = crisk.CumulativeIncidence.from_formula(
        "Surv(entry, time, cause) ~ g", data, freq_weights="k"
    )
    fit = model.fit()
    for g, rows in repeated(data).groupby("g"):
        survival, incidence, expected = 1.0, np.zeros(3), []
        for t in sorted(set(rows["time"])):
            at_risk = ((rows["entry"] < t) & (rows["time"] >= t)).sum()
            failed = np.array([((rows["time"] == t) & (rows["cause"] == k)).sum() for k in (1, 2)])
            incidence[1:] += survival * failed / at_risk
            survival *= 1 - failed.sum() / at_risk
            expected.append((at_risk, incidence[1], survival))
        at_risk, own, free = np.array(expected).T
        found = fit.incidence(cause=1).query(f"group == {g}")
        assert_allclose(found[["n_risk", "estimate"]].T, [at_risk, own], atol=1e-12)
        every = fit.incidence().query(f"group == {g}").groupby("time")["estimate"].sum()
        assert_allclose(every + free, 1)
        times = np.arange(-1, 7, 0.5)
        counts = [((rows["entry"] < t) & (rows["time"] >= t)).sum() for t in times]
        assert fit.incidence(times, 1).query(f"group == {g}")["n_risk"].tolist() == counts
    assert (
        fit.incidence(cause=1)["estimate"] <= fit.one_minus_km(cause=1)["estimate"] + 1e-12
    ).all()
    for variance in ("delta", "aalen", "robust"):
        curve = model.fit(variance=variance).incidence()
        assert curve.eval("0 <= lower <= estimate + 1e-12 and estimate - 1e-12 <= upper <= 1").all()
        conditional = model.fit(variance=variance).conditional_probability(cause=1)
        assert conditional["se"].isna().equals(conditional["estimate"].isna())
    pd.testing.assert_frame_equal(data, before)


@quick
@given(
    samples(),
    st.randoms(use_true_random=False),
    st.sampled_from(["CoxPH", "FineGray", "CauseSpecificCox"]),
)
def test_a_fit_is_refused_or_flagged_or_invariant(data, random, model):
    def outcome(frame, **options):
        options |= {} if model == "CauseSpecificCox" else {"cause": 1}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The (estimate is infinite|fit did not)")
            try:
                fit = (
                    getattr(crisk, model)
                    .from_formula("Surv(entry, time, cause) ~ x", frame, **options)
                    .fit()
                )
            except crisk.DataError:
                return "refused"
        if not fit.converged:
            return "flagged"
        assert np.isfinite(fit.bse).all()
        return pytest.approx([*fit.params, *fit.bse], abs=1e-6)

    other = repeated(data).sample(frac=1, random_state=random.randrange(99))
    other = other.assign(entry=other["entry"] / 7, time=other["time"] / 7, x=other["x"] + 1990)
    first, second = outcome(data, freq_weights="k"), outcome(other)
    assert first == getattr(second, "expected", second)


@quick
@given(samples())
def test_gray_is_finite_and_ignores_the_order_of_groups(data):
    assume(data["g"].nunique() == 2)
    first, second = (
        crisk.gray_test(f"Surv(entry, time, cause) ~ {right}", data, cause=1)
        for right in ("g", "I(1 - g)")
    )
    assert 0 <= first.pvalue <= 1
    assert_allclose(first.statistic, second.statistic, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_sums_over_spans_keep_their_digits_across_200_orders_of_magnitude(seed):
    rng = np.random.default_rng(seed)
    bounds = np.array([0, 1, 1, 38, 64, 101])
    stratum = rng.integers(0, 5, 150)
    lo, hi = np.sort(rng.integers(bounds[stratum], bounds[stratum + 1] + 1, (2, 150)), axis=0)
    covers = ((lo[:, None] <= np.arange(101)) & (np.arange(101) < hi[:, None])).astype(float)
    spans = Spans(Segments(bounds), lo, hi)
    for apply, matrix in ((spans.by_slot, covers.T), (spans.by_row, covers)):
        weight, values = (
            10 ** rng.uniform(-100, 100, matrix.shape[1]),
            1 + rng.random((matrix.shape[1], 2)),
        )
        total, summed = apply(weight)
        sums = summed(values) if apply == spans.by_slot else summed(values)(slice(None))
        assert_allclose(total, matrix @ weight, rtol=1e-9)
        assert_allclose(sums, matrix @ (weight[:, None] * values), rtol=1e-9)
