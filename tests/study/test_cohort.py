"""From dates to an outcome. The days are counted on a calendar, or by a plain loop."""

import datetime
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_legible, close

import crisk

DATES = ["dx", "relapsed", "died", "seen", "left", "entered"]
ROLES = {"origin": "dx", "events": {"relapse": "relapsed", "death": "died"}, "last_seen": "seen"}
CUT = {"censor": "left", "end": "2000-01-25", "unit": "days"}


def january(days):
    return pd.Timestamp("2000-01-01") + pd.Series(days, dtype=float) * pd.Timedelta(days=1)


def export(size=400, seed=0):
    """Dates within one month, so that every tie and every wrong order occurs."""
    rng = np.random.default_rng(seed)
    highest, blank = [8, 30, 30, 30, 30, 12], [0.03, 0.6, 0.6, 0.05, 0.7, 0.03]
    days = np.where(rng.random((size, 6)) < blank, np.nan, rng.integers(0, highest, (size, 6)))
    frame = pd.DataFrame({name: january(days[:, k]) for k, name in enumerate(DATES)})
    others = {"x": rng.normal(size=size), "g": rng.choice(["a", "b"], size), "pid": frame.index}
    return frame.assign(**others, born=pd.Timestamp("1950-01-01"))


def by_hand(row, late):
    """One person's reason for exclusion, or their entry, time and cause."""
    if pd.isna(row.dx) or (late and pd.isna(row.entered)):
        return "No date of origin" if pd.isna(row.dx) else "No date of entry"
    start = max(row.dx, row.entered) if late else row.dx
    events = [x for x in [(row.relapsed, 0, "relapse"), (row.died, 1, "death")] if pd.notna(x[0])]
    stop, _, cause = min(events, default=(row.seen, 2, "censored"))
    if events and stop < start:
        return "An event before"
    if pd.isna(stop):
        return "No end"
    for cut in (row.left, pd.Timestamp(CUT["end"])):
        if cut < stop:
            stop, cause = cut, "censored"
    if stop < start:
        return "Follow-up ends before"
    return [(start - row.dx).days, (stop - row.dx).days, cause]


@pytest.mark.parametrize("late", [False, True])
def test_every_person_follows_the_rules(late):
    data = export()
    before = data.copy()
    study = crisk.cohort(data, **ROLES, **CUT, entry="entered" if late else None)
    rows = study.data if late else study.data.assign(entry=0)
    for row in data.itertuples():
        if isinstance(wanted := by_hand(row, late), str):
            assert study.excluded.loc[row.Index, "reason"].startswith(wanted)
        else:
            assert rows.loc[row.Index, ["entry", "time", "cause"]].tolist() == wanted
    counts = study.excluded["reason"].value_counts()
    assert study.flow.set_index("step")["excluded"][1:].to_dict() == counts.to_dict()
    assert len(study) == len(rows) == study.flow["remaining"].iloc[-1] == 400 - counts.sum()
    pd.testing.assert_frame_equal(data, before)
    assert data.attrs == {}


def test_the_summary_counts_what_a_rule_decided():
    days = [[0, 3, 3, 9, None], [0, 4, None, 2, 4], [0, None, 0, 5, None], [0, 9, None, 9, 5]]
    data = pd.DataFrame(days, columns=DATES[:5]).apply(january)
    facts = crisk.cohort(data, **ROLES, censor=["left"]).summary().facts
    assert [text[0] for text in list(facts.values())[3:]] == ["1"] * 5
    assert facts["Outcomes"] == "1 (censored), 2 (relapse), 1 (death)"


@pytest.mark.parametrize(
    "change",
    [
        pl.from_pandas,
        lambda d: d.assign(**{x: d[x].dt.date for x in DATES}),
        lambda d: d.assign(**{x: d[x].astype("M8[s]").astype("category") for x in DATES}),
        lambda d: d.assign(**{x: d[x].astype("date32[pyarrow]") for x in DATES}),
        lambda d: d.assign(died=d["died"].dt.tz_localize("Asia/Tokyo")),
        lambda d: d.assign(
            dx=d["dx"] + pd.Timedelta(hours=23), died=d["died"] + pd.Timedelta("1h")
        ),
        lambda d: d.set_axis(["same"] * len(d)),
    ],
    ids=["polars", "dates", "categories", "arrow", "zone", "hours", "index"],
)
def test_the_type_of_the_dates_changes_nothing(change):
    wanted, found = (crisk.cohort(x, **ROLES, **CUT).data for x in (export(), change(export())))
    assert (
        found[["time", "cause"]].to_numpy().tolist()
        == wanted[["time", "cause"]].to_numpy().tolist()
    )


def test_units_ages_and_labels():
    data = pd.DataFrame({"dx": january([0]), "died": january([1461]), "born": january([-14610])})
    data.attrs["labels"] = {"dx": "Diagnosis"}
    for unit, time in {"years": 4, "months": 48, "weeks": 1461 / 7, "days": 1461}.items():
        rows = crisk.cohort(
            data, origin="dx", events={"death": "died"}, birth="born", unit=unit
        ).data
        close(rows[["time", "entry_age", "exit_age"]], [time, 40, 44])
        assert rows.attrs["labels"]["time"] == f"{unit.capitalize()} since diagnosis"


def test_rules_apply_in_order_and_an_unknown_stays():
    data, limit = export().assign(x=[np.nan, 5, 5, *[0] * 397]), 4
    data.loc[:2, "dx"], data["g"] = pd.Timestamp("1999-01-01"), ["a", "b", "a", *["c"] * 397]
    rules = {"High": "x > limit", "b": data["g"] == "b", "Early": "(dx < '1990') | (entry_age < 0)"}
    study = crisk.cohort(data, **ROLES, birth="born", exclude=rules)
    assert study.flow["excluded"][1:4].tolist() == [2, 0, 0] and limit
    assert "High" not in study.excluded.loc[[0]].to_numpy()
    assert '"High" could not be decided for 1' in study.summary().notes[0]


def test_a_linked_table_gives_each_persons_first_date():
    data = export()
    first = data[["pid", "relapsed"]].dropna()
    later = first.assign(relapsed=first["relapsed"] + pd.Timedelta(days=3))
    table = pd.concat([later, first, first.head(4).assign(pid=-1)]).assign(icd="C81")
    events = {"relapse": table.sample(frac=1, random_state=0), "death": "died"}
    study = crisk.cohort(data, **ROLES | {"events": events}, id="pid")
    pd.testing.assert_frame_equal(study.data, crisk.cohort(data, **ROLES).data)
    assert study.summary().facts["Rows of relapse for people not in the data"] == "4"
    with pytest.raises(crisk.DataError, match="both text, or both numbers"):
        crisk.cohort(data.astype({"pid": str}), **ROLES | {"events": events}, id="pid")
    with pytest.raises(crisk.DataError, match="id="):
        crisk.cohort(data, **ROLES | {"events": events})
    table.iloc[0, 1] = pd.NaT
    with pytest.warns(crisk.DataWarning, match="no 'relapsed' in 1 row"):
        crisk.cohort(data, **ROLES | {"events": {"relapse": table}}, id="pid")


def test_causes_split_an_event():
    data = pd.DataFrame({"dx": january([0] * 5), "died": january([1, 2, 3, None, None])})
    roles = {"origin": "dx", "events": {"death": "died"}, "end": datetime.date(2001, 1, 1)}
    with pytest.warns(crisk.DataWarning, match="no date of death"):
        rows = crisk.cohort(
            data.assign(why=[2, 0, None, None, 2]), **roles, causes={"death": "why"}
        )
    labels = ["censored", "death 0", "death 2", "death, cause unknown"]
    assert list(rows.data["cause"].cat.categories) == labels
    assert rows.data["cause"].cat.codes.tolist() == [2, 1, 3, 0, 0]
    for odd, words in (
        ("Censored", "cannot be called"),
        ("HEART", "read the same"),
        ("?", "missing"),
    ):
        with pytest.raises(crisk.DataError, match=words):
            crisk.cohort(
                data.assign(why=["heart", odd, *[None] * 3]), **roles, causes={"death": "why"}
            )


@pytest.mark.parametrize(
    ("change", "options", "words", "remedy"),
    [
        ({"time": 1}, {}, "writes its own 'time'", None),
        ({"dx": "2000-01-01"}, {}, "'dx' holds text", None),
        ({"died": 36600}, {}, "'died' holds numbers", None),
        ({"seen": datetime.date(9999, 12, 31)}, {}, "'seen' is centuries away", None),
        ({}, {"last_seen": None}, "no end of follow-up", {"end": "2001-01-01"}),
        ({}, {"end": "01/02/2001"}, "in the form 2015-12-31", {"end": "2001-02-01"}),
        ({}, {"end": "sen"}, "Did you mean 'seen'", {"end": "seen"}),
        (
            {},
            {"exclude": {"a": "x > 0 and g == 'a'"}},
            "&",
            {"exclude": {"a": "(x > 0) & (g == 'a')"}},
        ),
        ({}, {"exclude": {"a": "x"}}, "true or false", {"exclude": {"a": "x > 0"}}),
        ({}, {"exclude": {"All": "pid >= 0"}}, "All: 400", None),
        ({}, {"causes": {"died": "g"}}, "the events are", None),
        (
            {"pid": [0, *range(399)]},
            {"id": "pid"},
            "repeats 0",
            {"exclude": {"a": "pid.duplicated()"}},
        ),
        ({}, {"birth": "entered"}, "after the start", {"exclude": {"a": "entered > dx"}}),
    ],
)
def test_what_cannot_be_known_is_refused(change, options, words, remedy):
    data = export().assign(**change)
    with pytest.raises(crisk.DataError, match=words):
        crisk.cohort(data, **ROLES | options)
    if remedy:
        assert len(crisk.cohort(data, **ROLES | options | remedy))


def test_losing_most_of_the_censored_is_pointed_out():
    data = export()
    with pytest.warns(crisk.DataWarning, match="every risk too high"):
        crisk.cohort(data.assign(seen=data["seen"].where(data["x"] > 0)), **ROLES)


@pytest.fixture(scope="module")
def study():
    events = {"progression": "progressed", "death": "died"}
    roles = {"origin": "diagnosed", "events": events, "last_seen": "seen", "birth": "born"}
    return crisk.cohort(crisk.datasets.load_mgus2(dates=True), **roles, exclude={"Old": "age > 89"})


def test_a_cohort_gives_the_fit_of_the_times_that_its_dates_were_made_from(study):
    data, formula = crisk.datasets.load_mgus2().query("age < 90"), "Surv(time, cause) ~ sex + age"
    found, wanted = (
        crisk.FineGray.from_formula(formula, x, cause="death").fit() for x in (study, data)
    )
    close(found.params, wanted.params)
    assert (study.data["entry_age"].astype(int) == data["age"]).all()
    assert crisk.score(found, study, times=5).summary_frame()["auc"].item() > 0.6


def test_a_cohorts_rows_are_people_on_the_age_scale(study):
    formula = "Surv(entry_age, exit_age, cause) ~ age + sex"
    for data, heading in ((study, "N"), (study.data, "Rows")):
        fit = crisk.CoxPH.from_formula(formula, data, cause="death").fit()
        assert (
            str(crisk.subgroups(fit, "age", "sex").to_table()).splitlines()[2].split()[1] == heading
        )


def test_ages_in_years_are_not_added_to_days():
    roles = {
        "origin": "diagnosed",
        "events": {"death": "died"},
        "last_seen": "seen",
        "birth": "born",
    }

    def compared(unit):
        rows = crisk.cohort(crisk.datasets.load_mgus2(dates=True), **roles, unit=unit)
        return crisk.compare_time_scales("Surv(time, cause) ~ sex", rows, entry_age="entry_age")

    with pytest.raises(crisk.DataError, match="unit='years'"):
        compared("days")
    assert compared("years")[5].converged


def test_rows_dropped_behind_a_cohorts_back_are_refused():
    changed = crisk.cohort(export(), **ROLES)
    changed.data["square"] = changed.data["x"] ** 2
    assert crisk.CoxPH.from_formula("Surv(time, cause) ~ square", changed, cause="death").fit()
    changed.data.drop(index=changed.data.index[0], inplace=True)
    with pytest.raises(crisk.DataError, match="exclude="):
        crisk.report("Surv(time, cause) ~ 1", changed)


def test_a_saved_cohort_keeps_its_labels_and_its_flow(study):
    for remove_data in (False, True):
        study.save(file := io.BytesIO(), remove_data=remove_data)
        again = crisk.load(io.BytesIO(file.getvalue()))
        assert str(again) == str(study) and again.plot()
    study.save(file := io.BytesIO())
    again = crisk.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(again.data, study.data)
    assert again.data.attrs == study.data.attrs


@pytest.mark.parametrize("count", [0, 2, 4, 7])
@pytest.mark.parametrize("own", [False, True])
def test_the_flow_diagram_is_legible_and_adds_up(count, own):
    data = export()
    data["g"] = (data["pid"] % max(count, 1)).map("A $long$ name of group {}".format)
    rules = {"A reason that is long enough to need more than one line of its box": "x > 1"}
    study = crisk.cohort(data.assign(g=data["g"].mask(data["x"] < -2)), **ROLES, exclude=rules)
    ax = study.plot("g" if count else None, ax=plt.subplots(figsize=(5, 4))[1] if own else None)
    assert_legible(ax.figure)
    texts = [text.get_text() for text in ax.texts]
    sizes = [int(text[4:]) for text in texts if text.startswith("n = ")]
    assert sizes[:2] == [400, len(study)] and sum(sizes[2:]) == (len(study) if count else 0)


@pytest.mark.parametrize("left", ["Surv(time, cause)", "Surv(entry_age, exit_age, cause)"])
def test_changes_may_be_dated_and_of_people_outside_the_cohort(study, left):
    everyone = crisk.datasets.load_mgus2(dates=True)
    changes = everyone[["id"]].assign(on=everyone["diagnosed"] + pd.Timedelta(days=730), drug=1)
    how = {"id": "id", "time": "on", "switch": "after"}
    rows = crisk.layouts.merge_covariate(f"{left} ~ 1", study, changes, initial={"drug": 0}, **how)
    treated = (rows["stop"] - rows["start"])[rows["drug"] == 1].sum()
    close(treated, (study.data["time"] - 730 / 365.25).clip(0).sum())
    assert rows.attrs["dropped"] == {"changes of people outside the cohort": 1384 - len(study)}
    again = changes.rename(columns={"drug": "other"})
    twice = crisk.layouts.merge_covariate("Surv(start, stop, status) ~ 1", rows, again, **how)
    assert len(twice) == len(rows) and (twice["other"].fillna(0) == twice["drug"]).all()
    with pytest.raises(crisk.DataError, match="from which date"):
        crisk.layouts.merge_covariate("Surv(12 * time, cause) ~ 1", study, changes, **how)
