"""Chapter 10: the size and power of trials."""

from crisk.textbook._recipes.writing import TABLE, call, case

_ROUNDED = "# The book's normal quantiles are rounded."
_ALPHA, _METHOD = "alpha=2 * stats.norm.sf(1.96)", 'method="kleinbaum-klein"'
_LABELS = {
    "events_up": "Events, rounded up",
    "hazard0": "Hazard, control",
    "hazard1": "Hazard, treated",
    "ratio": "Hazard ratio, control over treated",
    "p0": "Chance of an event, control",
    "p1": "Chance of an event, treated",
    "p_event": "Chance of an event",
    "n": "Subjects",
    "n_up": "Subjects, rounded up",
    "n0": "Controls",
    "n1": "Treated",
    "n_adjusted": "With loss and crossover",
    "n_loss": "With loss",
    "n_loss_up": "With loss, rounded up",
    "n_cross": "With crossover",
    "n_cross_up": "With crossover, rounded up",
    "n0_cross": "Controls, with crossover",
    "n1_cross": "Treated, with crossover",
}
_EVENTS = 'print("Events:", plan.events, "Events, rounded up:", math.ceil(plan.events))'
_ARMS = """
    print("Chance of an event, treated:", plan.p_treated)
    print("Chance of an event, control:", plan.p_control)
"""
_CHANCE = 'print("Chance of an event:", plan.events / plan.nobs)'
_SIZE = 'print("Subjects:", plan.nobs, "Subjects, rounded up:", math.ceil(plan.nobs))'
_HAZARDS = 'print("Hazard, control:", hazard, "Hazard, treated:", hazard * plan.hazard_ratio)'
_INFLATE = """
    lost = size * crisk.planning.inflation(loss=0.25)
    crossed = math.ceil(lost) * crisk.planning.inflation(drop_out=0.05, drop_in=0.10)
    total = math.ceil(crossed)
    print("With loss:", lost, "With loss, rounded up:", math.ceil(lost))
    print("With crossover:", crossed, "With crossover, rounded up:", total)
"""


def _plan(solve: str, *arguments: str) -> str:
    return f"{_ROUNDED}\n" + call(f"plan = crisk.planning.{solve}", *arguments, _ALPHA, _METHOD)


def _trial(design: str, z_beta: float = 1.282, hazard: str = "0.1", ratio: str = "0.5") -> str:
    given = [f"control_hazard={hazard}", f"hazard_ratio={ratio}", *design.split(", ")]
    return _plan("solve_trial", *given, f"power=stats.norm.cdf({z_beta})")


def _case(id: str, title: str, *blocks: str, **labels: str) -> None:
    case(id, title, *blocks, labels=_LABELS | labels)


_case(
    "ch10.effect-sizes",
    "Two measures of effect from three-year survival",
    """
    control = crisk.planning.hazards_from_risks(1 - 0.74, time=3)[0]
    treated = crisk.planning.hazards_from_risks(1 - 0.86, time=3)[0]
    print("Ratio of survival:", 0.86 / 0.74)
    print("Ratio of hazards:", control / treated)
    """,
    ratio="Ratio of survival",
    log_ratio="Ratio of hazards",
)
for _id, _arms, _ratio in [("equal", "equal arms", ""), ("unequal", "arms of 2:1", "ratio=2")]:
    _case(
        f"ch10.events-{_id}",
        f"Events needed with {_arms}",
        _plan("solve_events", "hazard_ratio=0.5", _ratio, "power=stats.norm.cdf(0.84)"),
        _EVENTS,
    )
_case(
    "ch10.power",
    "Power with 100 events",
    _plan("solve_events", "hazard_ratio=0.5", "events=100"),
    'print("z:", stats.norm.ppf(plan.power), "Power:", plan.power)',
    power="Power",
)
_case(
    "ch10.size-formula-1",
    "Trial size from the median follow-up",
    _trial('accrual=2, follow_up=4, entry="midpoint"'),
    *(_EVENTS, _CHANCE, _SIZE),
)
_case(
    "ch10.size-formula-2",
    "Trial size with uniform entry",
    _trial("accrual=2, follow_up=4"),
    *(_ARMS, _CHANCE, _SIZE),
)
_case(
    "ch10.colorectal",
    "Colorectal cancer: trial size with arms of 2:1",
    "hazard = 0.1155  # A median of 6 months.",
    _trial("accrual=15, follow_up=12, ratio=2", 1.28, "hazard", "1 / 1.667"),
    *(_HAZARDS, _EVENTS, _ARMS, _SIZE),
    'print("Treated:", plan.arms[0], "Controls:", plan.arms[1])',
)
case(
    "ch10.accrual-table",
    "Trial size by the lengths of accrual and follow-up",
    """
    table = pd.DataFrame(columns=["subjects"])
    for accrual in [12, 15, 18]:
        for follow_up in [12, 15, 18]:
            plan = crisk.planning.solve_trial(
                control_median=6,
                hazard_ratio=6 / 10,
                accrual=accrual,
                follow_up=follow_up,
                power=0.9,
                method="schoenfeld",
            )
            # The book takes 161 events, and rounds each arm up.
            arm = math.ceil(161 * plan.nobs / plan.events / 2)
            table.loc[f"accrual {accrual}, follow-up {follow_up}"] = 2 * arm
    """,
    TABLE,
    labels={f"a{a}_f{f}": f"accrual {a}, follow-up {f}" for a in (12, 15, 18) for f in (12, 15, 18)}
    | {"n": "Subjects"},
)
_case(
    "ch10.loss",
    "Allowing for loss to follow-up",
    """
    print("270 with 25% lost:", 270 * crisk.planning.inflation(loss=0.25))
    print("300 with 20% lost:", 300 * crisk.planning.inflation(loss=0.20))
    """,
    n270="270 with 25% lost",
    n300="300 with 20% lost",
)
_RATES = [0, 1, 5, 10, 15, 20]
case(
    "ch10.crossover-table",
    "Inflation factors for drop-out and drop-in",
    f"percents = {_RATES}",
    """
    table = pd.DataFrame()
    for out in percents:
        for into in percents:
            factor = crisk.planning.inflation(drop_out=out / 100, drop_in=into / 100)
            table.loc[f"out {out}%", f"in {into}%"] = factor
    """,
    TABLE,
    labels={f"{way}{rate}": f"{way} {rate}%" for way in ("in", "out") for rate in _RATES},
)
_case(
    "ch10.crossover-example",
    "Allowing for crossover among 600 subjects",
    """
    factor = crisk.planning.inflation(drop_out=0.05, drop_in=0.15)
    print("Factor:", factor, "Subjects:", 600 * factor)
    """,
    factor="Factor",
)
_case(
    "ch10.practice-events",
    "Events needed for medians of 1.5 and 2.2 years",
    "hazard = math.log(2) / 1.5",
    _trial("accrual=2, follow_up=3, ratio=2", 0.84, "hazard", "1.5 / 2.2"),
    _HAZARDS,
    'print("Hazard ratio, control over treated:", 1 / plan.hazard_ratio)',
    *(_EVENTS, _ARMS),
)
_case(
    "ch10.practice-chain",
    "From 130 events to the number to recruit",
    """
    plan = crisk.planning.solve_trial(
        control_median=1.5,
        hazard_ratio=1.5 / 2.2,
        accrual=2,
        follow_up=3,
        ratio=2,
        power=0.8,
        method="schoenfeld",
    )
    # The book goes on from its 130 events, which are too few.
    subjects = 130 * plan.nobs / plan.events
    size = math.ceil(subjects)
    print("Subjects:", subjects, "Subjects, rounded up:", size)
    print("Treated:", round(size * 2 / 3), "Controls:", round(size / 3))
    """,
    _INFLATE,
    """
    print("Treated, with crossover:", round(total * 2 / 3))
    print("Controls, with crossover:", round(total / 3))
    """,
)
_case(
    "ch10.test-formula-1",
    "Trial size from the median follow-up, with arms of 2:1",
    _trial('accrual=2, follow_up=2, ratio=2, entry="midpoint"'),
    *(_EVENTS, _CHANCE, _SIZE),
)
_case(
    "ch10.test-formula-2",
    "Trial size with uniform entry and arms of 2:1",
    _trial("accrual=2, follow_up=2, ratio=2"),
    *(_ARMS, _CHANCE, _SIZE),
)
_case(
    "ch10.test-chain",
    "From 739 subjects to the rate and length of accrual",
    "size = 739",
    _INFLATE,
    """
    print("Treated:", total * 2 / 3, "Controls:", total / 3)
    print("Subjects a year, over 2 years:", total / 2)
    print("Years, at 600 a year:", total / 600)
    """,
    rate="Subjects a year, over 2 years",
    accrual="Years, at 600 a year",
)
_case(
    "ch10.test-longer-accrual",
    "Trial size with a longer accrual",
    _trial("accrual=2.275, follow_up=2, ratio=2"),
    _ARMS,
    """
    factor = crisk.planning.inflation(loss=0.25, drop_out=0.05, drop_in=0.10)
    print("Subjects:", plan.nobs, "With loss and crossover:", plan.nobs * factor)
    """,
)
