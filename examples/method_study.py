"""Rank multi-task methods at equal budgets. Run it again to go on after an interruption."""

import sys

import kinetic

SMALL = "--small" in sys.argv

study = kinetic.compare(
    "transport-periodic",
    methods=["hrgrad", "ls"] if SMALL else ["hrgrad", "hrgrad:rule=printed", "ls", "pcgrad"],
    seeds=1 if SMALL else 3,
    preset="quick",
    steps=20 if SMALL else 1000,
    out="study-small" if SMALL else "study",
    scheduler="threads" if SMALL else "processes",
    progress=True,
)
print(study)
