"""Chapter 10: the size and power of trials."""

from math import ceil, log
from typing import Any

from scipy.stats import norm

from crisk import planning
from crisk.textbook._registry import Cells, case


def _as_the_book(z_beta: float | None) -> dict[str, Any]:
    """The book's formula, with its rounded normal quantiles."""
    power = None if z_beta is None else norm.cdf(z_beta)
    return {"method": "kleinbaum-klein", "alpha": 2 * norm.sf(1.96), "power": power}


def _chance_of_an_event(**design: Any) -> float:
    plan = planning.solve_trial(method="schoenfeld", nobs=1000, **design)
    return plan.events / 1000


@case("ch10.effect-sizes")
def effect_sizes() -> Cells:
    control, treated = (planning.hazards_from_risks(1 - s, time=3)[0] for s in (0.74, 0.86))
    return {"ratio": 0.86 / 0.74, "log_ratio": control / treated}


@case("ch10.events-equal", 1)
@case("ch10.events-unequal", 2)
def events_needed(ratio: int) -> Cells:
    plan = planning.solve_events(hazard_ratio=1 / 2, ratio=ratio, **_as_the_book(0.84))
    return {"events": plan.events, "events_up": ceil(plan.events)}


@case("ch10.power")
def power() -> Cells:
    plan = planning.solve_events(hazard_ratio=1 / 2, events=100, **_as_the_book(None))
    return {"power": plan.power, "z": norm.ppf(plan.power)}


@case("ch10.size-formula-1", 0.1, 2, 1.282, accrual=2, follow_up=4, entry="midpoint")
@case("ch10.size-formula-2", 0.1, 2, 1.282, accrual=2, follow_up=4)
@case("ch10.test-formula-1", 0.1, 2, 1.282, accrual=2, follow_up=2, ratio=2, entry="midpoint")
@case("ch10.test-formula-2", 0.1, 2, 1.282, accrual=2, follow_up=2, ratio=2)
@case("ch10.test-longer-accrual", 0.1, 2, 1.282, accrual=2.275, follow_up=2, ratio=2)
@case("ch10.colorectal", 0.1155, 1.667, 1.28, accrual=15, follow_up=12, ratio=2)
@case("ch10.practice-events", log(2) / 1.5, 2.2 / 1.5, 0.84, accrual=2, follow_up=3, ratio=2)
def trial_size(hazard: float, effect: float, z_beta: float, **design: Any) -> Cells:
    plan: Any = planning.solve_trial(
        control_hazard=hazard, hazard_ratio=1 / effect, **design, **_as_the_book(z_beta)
    )
    cells = {"hazard0": hazard, "hazard1": hazard / effect, "ratio": 1 / plan.hazard_ratio}
    cells |= {"events": plan.events, "events_up": ceil(plan.events), "n": plan.nobs}
    cells |= {"p1": plan.p_treated, "p0": plan.p_control, "p_event": plan.events / plan.nobs}
    adjusted = plan.nobs * planning.inflation(loss=0.25, drop_out=0.05, drop_in=0.1)
    return cells | {
        "n_up": ceil(plan.nobs),
        "n1": plan.arms[0],
        "n0": plan.arms[1],
        "n_adjusted": adjusted,
    }


@case("ch10.accrual-table")
def accrual_against_follow_up() -> Cells:
    design, sizes = {"control_median": 6, "hazard_ratio": 6 / 10}, {}
    for a in (12, 15, 18):
        for f in (12, 15, 18):
            chance = _chance_of_an_event(accrual=a, follow_up=f, **design)
            sizes[f"a{a}_f{f}"] = 2 * ceil(161 / chance / 2)
    return {"n": sizes}


@case("ch10.loss")
def loss() -> Cells:
    return {"n270": 270 * planning.inflation(loss=0.25), "n300": 300 * planning.inflation(loss=0.2)}


@case("ch10.crossover-table")
def crossover_table() -> Cells:
    rates = (0, 1, 5, 10, 15, 20)
    return {
        f"in{i}": {f"out{o}": planning.inflation(drop_out=o / 100, drop_in=i / 100) for o in rates}
        for i in rates
    }


@case("ch10.crossover-example")
def crossover() -> Cells:
    factor = planning.inflation(drop_out=0.05, drop_in=0.15)
    return {"factor": factor, "n": 600 * factor}


def _inflate(size: int) -> Cells:
    loss = size * planning.inflation(loss=0.25)
    cross = ceil(loss) * planning.inflation(drop_out=0.05, drop_in=0.1)
    return {"n_loss": loss, "n_loss_up": ceil(loss), "n_cross": cross, "n_cross_up": ceil(cross)}


@case("ch10.practice-chain")
def from_events_to_recruits() -> Cells:
    design = {"control_hazard": log(2) / 1.5, "hazard_ratio": 1.5 / 2.2, "ratio": 2}
    size = 130 / _chance_of_an_event(accrual=2, follow_up=3, **design)
    cells = {"n": size, "n_up": ceil(size)} | _inflate(ceil(size))
    for total, suffix in ((cells["n_up"], ""), (cells["n_cross_up"], "_cross")):
        cells |= {f"n1{suffix}": round(total * 2 / 3), f"n0{suffix}": round(total / 3)}
    return cells


@case("ch10.test-chain")
def from_size_to_accrual() -> Cells:
    cells = _inflate(739)
    total = cells["n_cross_up"]
    return cells | {"n1": total * 2 / 3, "n0": total / 3, "rate": total / 2, "accrual": total / 600}
