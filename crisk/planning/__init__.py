"""Events, power and sample size for a two-arm trial, with or without a competing risk.

Here a hazard ratio is always **treated over control**, and `ratio` is treated subjects per
control. Kleinbaum and Klein's effect size is the inverse: their 2 is ``hazard_ratio=0.5``.
"""

from crisk.planning._plan import Plan
from crisk.planning._solve import hazards_from_risks, inflation, solve_events, solve_trial

__all__ = ["Plan", "hazards_from_risks", "inflation", "solve_events", "solve_trial"]
