"""What the multi-task methods are worth. Name some of the parts: all, full, paper, strata.

Runs are kept in runs/methods, and are not repeated. All four parts take about three hours.
"""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from sizes import ARGUMENTS, few, size

import kinetic
from kinetic import mtl
from kinetic._support.summaries import format_table
from kinetic.errors import KineticWarning

Studies = dict[str, kinetic.Study]

# One for each model, with conflicting gradients and a ρ that is not constant.
PROBLEMS = few(["transport-cloud", "fourier", "semiconductor-diode"])
OPTIONS = ["hrgrad:cosines=least", "hrgrad:merge=0.7"]
PAIR, BRIEF = ["hrgrad", "ls"], 2000
NEAR_ONE = size([1, 0.5, 0.25], [1])


def study(part: str, problem: str, methods: list[str], **options: Any) -> kinetic.Study:
    folder = Path(size("runs/methods", "runs/small")) / f"{part}-{problem}"
    tiny = {"steps": 2, "eps": 1, "scheduler": "threads", "width": 8, "batch": 16}
    return kinetic.compare(problem, methods, size(3, 2), folder, **options | size({}, tiny))


def all_methods() -> Studies:
    methods, rates = size(mtl.names() + OPTIONS, PAIR), few([2.5e-3, 5e-3, 1e-2, 2e-2])
    return {name: study("all", name, methods, steps=BRIEF, rates=rates) for name in PROBLEMS}


def full_budget() -> Studies:
    """With the best three others, each at the rate that suited it in the brief runs."""
    brief, found = all_methods(), {}
    methods = [*mean_ranks(brief).drop([*PAIR, *OPTIONS], errors="ignore").index[:3], *PAIR]
    methods += size(OPTIONS[:1], [])
    for name, tuned in brief.items():
        labels = [f"{one}:learning_rate={tuned.intervals.rate[one]}" for one in methods]
        found[name] = study("full", name, labels)
    return found


def paper_preset() -> Studies:
    """As it stands, on the paper's own problems."""
    problems = few(["transport-periodic", "bgk-smooth", "semiconductor-diode"])
    return {name: study("paper", name, PAIR, preset="paper") for name in problems}


def even_strata() -> Studies:
    """Near ε = 1, with the small-ε tasks as near-duplicates."""
    options = {"steps": BRIEF, "sampling": "log-uniform", "eps": NEAR_ONE}
    methods = size([*PAIR, *OPTIONS, "hrgrad:preference=[1,1,1,3]"], PAIR)
    problems = few(["transport-periodic", "bgk-riemann"])
    return {name: study("strata", name, methods, **options) for name in problems}


def plain(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(lambda label: label.partition(":learning_rate")[0])


def mean_ranks(studies: Studies) -> pd.Series:
    ranks = pd.concat([plain(one.summary).mean_rank for one in studies.values()], axis=1)
    return ranks.mean(axis=1).sort_values()


def show(studies: Studies) -> None:
    """Typical errors with their intervals, and a star where they differ from the sum's."""
    columns = {"Mean rank": mean_ranks(studies).map("{:.1f}".format)}
    for name, one in studies.items():
        table, worst = plain(one.intervals), plain(one.summary).worst
        ratio = table.typical / table.typical["ls"]
        stars = ((ratio > one.noise) | (1 / ratio > one.noise)).map({True: "*", False: ""})
        interval = "{0.typical:.1e} ({0.low:.1e} to {0.high:.1e})".format
        columns[f"`{name}`"] = table.apply(interval, axis=1).str.replace(r"e-0", "e-")
        overs = ratio.map("{:.2f}".format) + stars + (worst / worst["ls"]).map(", {:.2f}".format)
        columns[f"Over the plain sum, noise {one.noise:.2f}" + " " * len(columns)] = overs
        rates, conflicts = table.rate.value_counts().to_dict(), plain(one.summary).conflict_rate
        print(
            f"{name}: {one.settings['steps']} steps, rates {rates}, {conflicts['ls']:.0%} conflict"
        )
    table = pd.DataFrame(columns).loc[mean_ranks(studies).index]
    print(format_table(["Method", *table.columns], table.reset_index().values.tolist()), flush=True)


warnings.simplefilter("ignore", KineticWarning)
PARTS = {"all": all_methods, "full": full_budget, "paper": paper_preset, "strata": even_strata}
for part in ARGUMENTS or few(list(PARTS)):
    print(f"\n{part}")
    show(PARTS[part]())
