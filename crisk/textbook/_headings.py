"""The book's keys: the text to show for each, and what crisk's results call it."""

from collections.abc import Hashable

from crisk.textbook._recipes import BookScript

# The keys, and then their heading followed by other spellings.
_GROUPS = {
    # Curves.
    "n n_risk": ("At risk", "n_risk"),
    "m events n_event": ("Events", "n_event"),
    "censored lost": ("Censored", "n_censored"),
    "surv km": ("Survival", "estimate"),
    "h hazard": ("Hazard",),
    "S_prev": ("S before", "survival_before"),
    "I": ("Increment",),
    "cif": ("Incidence",),
    "cif_other": ("Competing", "competing_incidence"),
    "cpc": ("Conditional", "conditional_probability"),
    "mean": ("Mean",),
    "median": ("Median",),
    "mean_time": ("Mean time",),
    "person_time": ("Total time",),
    "rate": ("Average hazard",),
    "rate_ratio": ("Rate ratio",),
    "var": ("Variance",),
    "observed": ("Observed",),
    "expected": ("Expected",),
    # Coefficients.
    "coef": ("Coef.", "estimate"),
    "se": ("Std. err.",),
    "se_model": ("Model SE",),
    "p": ("p", "pvalue", "shape"),
    "p_model": ("Model p",),
    "p_ph": ("P(PH)",),
    "chi2 chisq chisq_model": ("Chi-square", "chi2", "statistic"),
    "hr": ("Haz. ratio", "hazard_ratio"),
    "exp": ("exp(coef)", "hazard_ratio", "time_ratio"),
    "exp_se": ("SE of exp", "ratio_se"),
    "lower lower_t": ("Lower 95%", "lower"),
    "upper upper_t": ("Upper 95%", "upper"),
    "lo": ("Lower 95%", "coef_lower", "lower"),
    "hi": ("Upper 95%", "coef_upper", "upper"),
    "exp_lo": ("exp(lower)", "lower"),
    "exp_hi": ("exp(upper)", "upper"),
    # Whole fits.
    "loglik": ("Log likelihood",),
    "m2ll minus2loglik": ("-2 log L",),
    "m2ll_reduced": ("-2 log L, reduced",),
    "m2ll_full": ("-2 log L, full",),
    "aic": ("AIC",),
    "sbc": ("SBC",),
    "lr_chi2": ("LR chi-square",),
    "lr_p model_p": ("LR p",),
    "wald_chi2": ("Wald chi-square",),
    "wald_p": ("Wald p",),
    "score_chi2": ("Score chi-square",),
    "chibar2": ("Test of no frailty", "statistic"),
    "chibar2_p": ("Its p", "pvalue"),
    "failure_or": ("Odds ratio of failure",),
    "survival_or": ("Odds ratio of survival",),
}
_KNOWN = {key: spellings for keys, spellings in _GROUPS.items() for key in keys.split()}
# Stata's names for the parameters, which are shown as they are.
_KNOWN |= {
    stata: (stata, own)
    for own, names in {
        "Intercept": ["const"],
        "log_shape": ["ln_p"],
        "log_scale": ["ln_gamma", "ln_sigma"],
        "log_theta": ["ln_theta"],
        "scale": ["1/p", "gamma", "sigma"],
    }.items()
    for stata in names
}


def heading(recipe: BookScript, key: str) -> str:
    """The text to show for a row, a column or a part."""
    return recipe.labels.get(key) or _KNOWN.get(key, (key,))[0]


def spellings(recipe: BookScript, key: str) -> list[Hashable]:
    """The labels under which a script may print a key, the likeliest first."""
    own = [recipe.names[key]] if key in recipe.names else []
    return [*own, heading(recipe, key), key, *_KNOWN.get(key, ())[1:]]
