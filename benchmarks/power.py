"""The power of simulated trials, at the sizes that `planning.solve_trial` gives for 80%.

    python benchmarks/power.py [--runs N] [--write]

Exits non-zero if any but the `EXTREMES` is more than 3 points away.
"""

import argparse
from typing import Any

import numpy as np
import pages
from joblib import Parallel, delayed

import crisk

BASE = {"control_hazard": 0.2, "hazard_ratio": 0.6, "accrual": 2, "follow_up": 2, "power": 0.8}
DESIGNS: dict[str, dict[str, Any]] = {
    "Equal arms": {},
    "Two treated per control": {"ratio": 2},
    "20% lost, 10% drop out, 5% drop in": {"loss": 0.2, "drop_out": 0.1, "drop_in": 0.05},
    "Competing risk, cause-specific effect": {"competing_hazard": 0.2, "competing_ratio": 1.3},
    "Competing risk, subdistribution effect": {
        "competing_hazard": 0.2,
        "effect": "subdistribution",
    },
}


# Here the normal approximation itself is off, so the power is reported and not judged.
EXTREMES: dict[str, dict[str, Any]] = {
    "Hazard ratio 0.3, one treated per three controls": {"hazard_ratio": 0.3, "ratio": 1 / 3},
    "Hazard ratio 0.3, three treated per control": {"hazard_ratio": 0.3, "ratio": 3},
}


def rejects(design: dict[str, Any], arms: tuple[int, int], seed: int) -> bool:
    """Run one trial. Those who are lost give no follow-up."""
    rng, arm = np.random.default_rng([2026, seed]), np.repeat([1, 0], arms)
    arm = arm[rng.random(len(arm)) >= design.get("loss", 0)]
    switch = np.where(arm, design.get("drop_out", 0), design.get("drop_in", 0))
    people = {"arm": arm, "taken": arm ^ (rng.random(len(arm)) < switch)}
    own, other = design["control_hazard"], design.get("competing_hazard", 0)
    effect = {"taken": np.log(design["hazard_ratio"])}
    options = {
        "censoring": lambda d, rng: design["follow_up"] + rng.uniform(0, design["accrual"], len(d)),
        "rng": rng,
    }
    if design.get("effect") == "subdistribution":
        share, test = own / (own + other), crisk.gray_test
        data = crisk.simulate.fine_gray(people, share, effects=effect, rate=own + other, **options)
    else:
        hazards, effects, test = {1: own}, {1: effect}, crisk.logrank_test
        if other:
            hazards[2], effects[2] = other, {"taken": np.log(design["competing_ratio"])}
        data = crisk.simulate.cause_specific(people, hazards, effects=effects, **options)
    return test("Surv(time, cause) ~ arm", data, cause=1).pvalue < 0.05


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments, rows, failed = parser.parse_args(), [], False
    for name, changes in (DESIGNS | EXTREMES).items():
        design = BASE | changes
        arms = crisk.planning.solve_trial(**design).arms
        runs = (delayed(rejects)(design, arms, seed) for seed in range(arguments.runs))
        power = np.mean(Parallel(-1)(runs))
        failed |= name in DESIGNS and abs(power - design["power"]) > 0.03
        rows.append([name, str(sum(arms)), f"{100 * power:.1f}%"])
    table = pages.markdown(["Design", "Subjects", f"Power in {arguments.runs:,} runs"], rows)
    print(table)
    if arguments.write:
        pages.write("validation.md", "power", table)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
