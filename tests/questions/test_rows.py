"""A call that takes the data again finds the rows of the fit, or refuses."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import build, close
from lifelines import CoxPHFitter, CoxTimeVaryingFitter
from saved_results import DATA, FOLDER

import crisk

FORMULA = "Surv(time, cause) ~ z + x"
QUIET = {"rng": 0, "progress": False}
REORDERED = {
    "sorted, with a new index": lambda d: d.sort_values("w").reset_index(drop=True),
    "sorted": lambda d: d.sort_values("w"),
    "relabelled": lambda d: d.set_axis(d.index[::-1]),
    "one label for all": lambda d: d.sort_values("o").set_axis([0] * len(d)),
}


def scores(fits, data, **options):
    return crisk.score(fits, data, times=8, **options).summary_frame().select_dtypes("number")


@pytest.mark.parametrize("change", REORDERED)
def test_the_rows_are_found_in_any_order(change, data):
    data = data.assign(x=data["x"].where(data.index % 9 > 0))
    fit, moved = build("FineGray", FORMULA, data).fit(), REORDERED[change](data)
    close(scores(fit, moved, folds=3, **QUIET), scores(fit, data, folds=3, **QUIET))
    both = (crisk.score(fit, x, times=8, bootstrap=3, **QUIET).optimism() for x in (moved, data))
    close(*(each["corrected"] for each in both), 1e-6)
    both = (crisk.subgroups(fit, "z", "g", data=x).summary_frame() for x in (moved, None))
    close(*(each[["estimate", "p_interaction"]] for each in both))


def test_rows_that_agree_in_all_that_was_fitted_may_stand_for_each_other(data):
    fit = build("CoxPH", "Surv(time, cause) ~ z", data).fit()
    moved = REORDERED["sorted, with a new index"](data)
    both = (crisk.subgroups(fit, "z", "g", data=x).summary_frame() for x in (moved, None))
    close(*(each["estimate"] for each in both))


def test_but_not_if_the_fit_had_only_some_of_them(data):
    fit = build("CoxPH", "Surv(time, cause) ~ z", data, subset=data["s"] == 1).fit()
    moved = REORDERED["sorted, with a new index"](data)
    with pytest.raises(crisk.DataError, match="frame that was fitted"):
        crisk.subgroups(fit, "z", "g", data=moved)
    assert crisk.subgroups(fit, "z", "g", data=data).summary_frame()["n"][0] == fit.nobs


@pytest.mark.parametrize("column", ["x", "time", "cause"])
def test_a_frame_with_other_values_is_refused_by_name(column, data):
    fit, other = (
        build("FineGray", FORMULA, data).fit(),
        data.assign(**{column: data[column].array[::-1]}),
    )
    for refits in ({"folds": 3}, {"bootstrap": 3}):
        with pytest.raises(crisk.DataError, match=f"values of '{column}'"):
            crisk.score(fit, other, times=8, **refits, **QUIET)
    if column != "x":
        with pytest.raises(crisk.DataError, match=f"values of '{column}'"):
            crisk.subgroups(fit, "z", "g", data=other)


@pytest.mark.parametrize("change", [lambda d: d[["g"]], lambda d: d.assign(x=d["x"] / 10)])
def test_subgroups_warn_of_labels_that_cannot_be_checked(change, data):
    fit = build("FineGray", FORMULA, data).fit()
    with pytest.warns(crisk.DataWarning, match="by their labels"):
        found = crisk.subgroups(fit, "z", "g", data=change(data)).summary_frame()
    close(found["estimate"], crisk.subgroups(fit, "z", "g").summary_frame()["estimate"])


def with_arrays(data):
    """Fits whose arrays get the names of columns that hold something else."""
    event, d = data["status"] == 2, data
    yield crisk.CoxPH(d["time"], d[["z", "x"]], status=event, weights=d["w"].to_numpy()).fit()
    own = d.drop(columns=["status", "weights"])
    yield crisk.CoxPH.from_formula("time ~ z + x", own, status=event, weights=d["w"]).fit()
    yield crisk.CoxPH.from_formula("Surv(time, event) ~ z + x", own, weights=d["w"]).fit()


def test_an_array_is_never_read_from_a_column_of_its_name(data):
    data = data.rename(columns={"cause": "status"}).assign(weights=1.0)
    plain = crisk.CoxPH.from_formula("Surv(time, status == 2) ~ z + x", data, weights="w").fit()
    remedy = {"formula": "Surv(time, status == 2) ~ 1", "weights": "w"}
    for fit in with_arrays(data):
        close(scores(fit, data), scores(plain, data))
        close(scores(fit, data[::-1]), scores(plain, data))
        close(scores(fit, data, folds=3, **QUIET), scores(plain, data, folds=3, **QUIET))
        for other in (data[:200], data.assign(time=data["time"].array[::-1])):
            with pytest.raises(crisk.DataError, match="array.*formula="):
                scores(fit, other)
            close(scores(fit, other, **remedy), scores(plain, other))


def test_weights_from_an_array_must_be_given_again_for_new_rows(data):
    fit = build("FineGray", FORMULA, data, weights=data["w"]).fit()
    with pytest.raises(crisk.DataError, match="weights="):
        scores(fit, data[:200].assign(weights=1.0))
    named = build("FineGray", FORMULA, data, weights="w").fit()
    close(scores(fit, data[:200], weights="w"), scores(named, data[:200]))


def test_a_variable_in_the_outcome_keeps_the_value_that_it_had(data):
    fits = {}
    for k in (1, 2):
        fits[k] = crisk.CoxPH.from_formula(
            "Surv(time, cause == k_) ~ x", data, eval_env={"k_": k}
        ).fit()
    plain = crisk.CoxPH.from_formula("Surv(time, cause == 1) ~ x", data).fit()
    close(scores(fits[1], data, eval_env={"k_": 2}), scores(plain, data))
    with pytest.raises(crisk.DataError, match="k_ = 1.*k_ = 2"):
        crisk.pool(list(fits.values()))


def test_an_old_file_does_not_know_whether_it_had_arrays():
    fit = crisk.load(FOLDER / "format-2-5242403/arrays.pickle")
    plain = crisk.CoxPH.from_formula("Surv(time, cause == 2) ~ x", DATA, cluster="cl").fit()
    misleading = DATA.assign(status=DATA["cause"] == 1, cluster=DATA["cl"])
    close(scores(fit, misleading), scores(plain, DATA))
    with pytest.warns(crisk.DataWarning, match="without a record"):
        scores(fit, misleading[:100])


@pytest.fixture(scope="module")
def sites():
    data = crisk.datasets.load_follic()
    return data.assign(
        decade=data["age"] // 10, half=data["age"] // 10 % 2, score=data["age"] // 20
    )


@pytest.mark.parametrize(
    "shared", [lambda _: "age // 10", lambda _: ["score", "half"], lambda d: d["decade"].to_numpy()]
)
def test_score_finds_the_frailtys_clusters_however_they_were_given(shared, sites):
    def fit(groups):
        formula = "Surv(time, cause) ~ clinstg"
        return build("CauseSpecificCox", formula, sites, frailty="gamma", shared=groups).fit()

    wanted = scores(fit("decade"), sites, cause=1, cluster="decade")
    close(scores(fit(shared(sites)), sites, cause=1), wanted, 1e-6)
    close(scores(fit("decade"), sites, cause=1), wanted)


def test_score_warns_if_it_cannot_find_them(sites):
    options = {"frailty": "gamma", "shared": sites["decade"].to_numpy()}
    fit = build("CauseSpecificCox", "Surv(time, cause) ~ clinstg", sites, **options).fit()
    with pytest.warns(crisk.DataWarning, match="cluster="):
        found = scores(fit, sites[::2], cause=1)
    close(found, scores(fit, sites[::2], cause=1, cluster=None))


@pytest.mark.parametrize(
    ("formula", "options", "said", "remedy"),
    [
        (FORMULA, {"weights": "w"}, "weights", {"weights": None}),
        (FORMULA, {"freq_weights": "k"}, "counts", {"freq_weights": "k"}),
        ("Surv(2 * time, cause) ~ x", {}, "times", {"formula": "Surv(time, cause) ~ 1"}),
        ("Surv(time, cause % 3) ~ x", {}, "events", {"formula": "Surv(time, cause) ~ 1"}),
        (FORMULA, {"cluster": "cl // 2"}, "clusters", {"cluster": "cl"}),
    ],
)
def test_fits_of_other_outcomes_are_not_scored_against_the_first(
    formula, options, said, remedy, data
):
    first = build("FineGray", FORMULA, data, cluster="cl").fit()
    fits = {"a": first, "b": build("FineGray", formula, data, **options).fit()}
    for order in (fits, dict(reversed(fits.items()))):
        with pytest.raises(crisk.DataError, match=f"differ in their {said}"):
            scores(order, data)
    close(scores(fits, data, **remedy)[:1], scores(first, data, **remedy))


@pytest.mark.parametrize("options", [{"cluster": "cl"}, {"start": 2}, {"weights": "0 * w + 1"}])
def test_where_one_outcome_serves_both_the_order_does_not_matter(options, data):
    fits = {"a": build("CauseSpecificCox", FORMULA, data).fit()}
    fits["b"] = build("CauseSpecificCox", FORMULA, data, **options).fit()
    close(scores(fits, data, cause=1), scores(dict(reversed(fits.items())), data, cause=1)[::-1])


@pytest.mark.parametrize("penalizer", [0.0, 0.1])
@pytest.mark.parametrize("varying", [False, True])
def test_from_lifelines_knows_its_frame(varying, penalizer, data):
    frame = data[["entry", "time", "x", "z"]].assign(event=data["cause"] == 1)
    if varying:
        fitter = CoxTimeVaryingFitter(penalizer=penalizer)
        fitter.fit(frame, "event", start_col="entry", stop_col="time")
    else:
        fitter = CoxPHFitter(penalizer=penalizer).fit(frame, "time", "event", entry_col="entry")
    moved = frame.sort_values("x").reset_index(drop=True)
    close(crisk.from_lifelines(fitter, moved).params, fitter.params_, 1e-4)
    for column in ("x", "event"):
        with pytest.raises(crisk.DataError, match="not the frame"):
            crisk.from_lifelines(fitter, frame.assign(**{column: frame[column].array[::-1]}))


def test_fits_to_two_imputations_are_not_nested_by_their_names(data):
    other = data.assign(x=data["x"].mask(data.index < 40, 0.0))
    large, small = (
        build("CoxPH", FORMULA, data).fit(),
        build("CoxPH", "Surv(time, cause) ~ x", other).fit(),
    )
    with pytest.raises(crisk.DataError, match="not nested"):
        large.compare_lr_test(small)
    small.remove_data()
    with pytest.warns(crisk.DataWarning, match="cannot be checked"):
        large.compare_lr_test(small)


def test_the_digest_outlives_the_rows_and_ignores_their_order_and_type(data):
    fit = build("CoxPH", FORMULA + " + g", data).fit()
    fit.save(file := io.BytesIO(), remove_data=True)
    bare = crisk.load(io.BytesIO(file.getvalue()))
    moved = data[::-1].reset_index(drop=True).astype({"z": float, "g": "category"})
    assert not bare._question.differences(build("CoxPH", FORMULA + " + g", moved).fit()._question)
    swapped = pd.DataFrame(data).assign(x=np.roll(data["x"], 1))
    other = build("CoxPH", FORMULA + " + g", swapped).fit()
    assert bare._question.differences(other._question) == {"covariates": "other values of 'x'"}
