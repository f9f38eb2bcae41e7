"""A path is the penalised fits along it."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_legible, build, close

import crisk

FORMULA = "Surv(time, cause) ~ x + z + g + o"
QUIET = {"rng": 0, "progress": False}
MODELS = [
    ("CoxPH", {"ties": "efron", "entry": "entry", "weights": "w", "strata": "s"}),
    ("CoxPH", {"ties": "exact"}),
    ("FineGray", {"entry": "entry", "ties": "efron"}),
    ("CauseSpecificCox", {}),
    ("LunnMcNeil", {}),
    ("unstratified", {}),
]


@pytest.mark.filterwarnings("ignore::crisk.DataWarning")
@pytest.mark.parametrize(("name", "options"), MODELS)
def test_each_step_is_the_fit_at_its_alpha(name, options, data):
    model, chosen = build(name, FORMULA, data, **options), {"L1_wt": 0.7, "unpenalized": "z"}
    alphas = [0.05, 0.01, 0.002] if options.get("ties") == "exact" else None
    path = crisk.regularization_path(model, alphas=alphas, **chosen)
    for alpha in path.alphas[1::40]:
        fit = model.fit_regularized(alpha=alpha, **chosen)
        close(path.params.loc[alpha], fit.params, 1e-5)
        close(path.fit(alpha).params, fit.params)
    free = path.params.columns.str.endswith("z")
    close(model.score(path.params.iloc[1])[free] + 1, np.ones(free.sum()), 1e-4)
    if alphas is None:
        assert not path.params.iloc[0, ~free].any() and path.params.iloc[1, ~free].any()


@pytest.mark.parametrize("l1", [1.0, 0.0])
def test_more_columns_than_rows_meet_the_optimality_conditions(l1):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 90))).add_prefix("x")
    data = crisk.simulate.cause_specific(x, {1: 1, 2: 0.5}, effects={1: {"x0": 1}}, rng=0)
    model = build("CoxPH", "Surv(time, cause) ~ .", data, censored=[])
    for alpha, params in crisk.regularization_path(
        model, alphas=[0.2, 0.02, 0.002], L1_wt=l1
    ).params.iterrows():
        slope = model.score(params) / (40 * x.std()) - alpha * (1 - l1) * params * x.std()
        expected = np.where(params, alpha * l1 * np.sign(params), slope.clip(-alpha, alpha))
        assert np.abs(slope - expected).max() < 1e-6


def test_cross_validation_by_hand(data):
    """With as many folds as clusters, the folds are the clusters."""
    data = data.assign(cl=data.index % 3, rare=1.0 * (data.index == 0))
    model = build("FineGray", FORMULA + " + rare", data, cluster="cl")
    path = crisk.regularization_path(model, alphas=[0.3, 0.03, 1e-4], folds=3, **QUIET)
    total = 0
    for k in range(3):
        rest = data[data["cl"] != k]
        fit = build("FineGray", FORMULA + " + rare" * bool(k), rest).fit_regularized(alpha=0.03)
        total += model.loglike(fit.params.reindex(model.exog_names, fill_value=0)) - fit.llf
    frame = path.summary_frame()
    close(frame["cv_llf"][1], total, 1e-7)
    assert path.best_alpha == frame["alpha"][frame["cv_llf"].idxmax()]
    for ax in (path.plot(), path.plot_cross_validation()):
        assert_legible(ax.figure)


def test_refusals(data):
    model = build("CoxPH", FORMULA, data)
    for options, said in (({"L1_wt": 0}, "alphas="), ({"unpenalized": "y"}, "'y'")):
        with pytest.raises(crisk.DataError, match=said):
            crisk.regularization_path(model, **options)
    with pytest.raises(crisk.DataError, match="folds="):
        crisk.regularization_path(model, alphas=0.1).fit()
    with pytest.raises(crisk.DataError, match="frailty"):
        crisk.regularization_path(build("CoxPH", FORMULA, data, frailty="gamma", shared="cl"))
