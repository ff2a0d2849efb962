"""The search for each method's learning rate, with the same trials for all."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kinetic._support import arguments
from kinetic.errors import InputError
from kinetic.neural import runs
from kinetic.studies.statistics import mean_log

_FIRST_SEED = 1_000_000  # far beyond the seeds of any ranking, however a study is extended


class Trial(NamedTuple):
    """One run of a study. Without a rate, it has that of its method."""

    label: str
    seed: int
    rate: float | None = None

    @property
    def name(self) -> str:
        return self.label if self.rate is None else f"{self.label}:learning_rate={self.rate}"

    @property
    def heading(self) -> dict[str, Any]:
        """How its record starts."""
        rate = {} if self.rate is None else {"rate": self.rate}
        return {"method": self.label, "seed": self.seed, **rate}

    def run(self, variant: runs.Description) -> runs.Description:
        rate = self.rate or variant.settings.learning_rate
        settings = variant.settings.replace(seed=self.seed, learning_rate=rate)
        return replace(variant, settings=settings)


class Search(NamedTuple):
    rates: list[float]
    seeds: range

    @classmethod
    def of(cls, rates: arguments.Numbers | None, seeds: int) -> "Search":
        given = [] if rates is None else arguments.number_list("rates", rates).tolist()
        if not all(0 < rate < np.inf for rate in given):
            raise InputError(f"rates: each must be a positive number; got {given}")
        count = arguments.count("tuning_seeds", seeds)
        return cls(sorted(set(given)), range(_FIRST_SEED, _FIRST_SEED + count))

    def trials(self, labels: Iterable[str]) -> list[Trial]:
        free = [label for label in labels if ":learning_rate=" not in label]
        return [Trial(k, seed, rate) for seed in self.seeds for rate in self.rates for k in free]


def best_rates(records: Iterable[dict[str, Any]]) -> dict[str, float]:
    """For each method, the rate with the least geometric mean of the errors in the first field."""
    scores: dict[str, dict[float, float]] = {}
    for record in records:
        errors = next(iter(record.get("l2", {}).values()), [np.inf])
        by_rate = scores.setdefault(record["method"], {})
        by_rate[record["rate"]] = by_rate.get(record["rate"], 0.0) + float(mean_log(errors))
    return {label: min(by_rate, key=by_rate.__getitem__) for label, by_rate in scores.items()}
