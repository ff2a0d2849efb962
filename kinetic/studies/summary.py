"""The outcome of a study: a table, CSV, JSON and a figure."""

import json
from dataclasses import asdict, dataclass
from dataclasses import field as attribute
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from kinetic import mtl
from kinetic._support import files, locks
from kinetic._support.summaries import Grid, Summary
from kinetic.results import figures
from kinetic.studies import statistics

FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False)
class Study:
    """`runs` has a dict for each method and seed: its errors and costs, or its "failure".
    `tuning` has the same for the runs that chose each method's "rate"."""

    problem: str
    settings: dict[str, Any]
    eps: list[float]
    runs: list[dict[str, Any]]
    tuning: list[dict[str, Any]] = attribute(default_factory=list)

    @property
    def field(self) -> str:
        """What the methods are ranked by: the first primary field."""
        return next((name for run in self.runs for name in run.get("l2", ())), "rho")

    @property
    def errors(self) -> xr.DataArray:
        """The relative l2 error in `field` by (variant, seed, eps). A failed run has NaN.

        A variant is a method with its options; xarray keeps the word `method` for itself.
        """
        methods, seeds = (
            list(dict.fromkeys(r[key] for r in self.runs)) for key in ("method", "seed")
        )
        missing = np.full((len(methods), len(seeds), len(self.eps)), np.nan)
        errors = xr.DataArray(missing, {"variant": methods, "seed": seeds, "eps": self.eps})
        for run in self.runs:
            if "failure" not in run:
                errors.loc[run["method"], run["seed"]] = run["l2"][self.field]
        return errors

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each method, best rank first, with means over its finished runs.

        Methods are ranked at each ε and seed, where a failed run comes last. `spread` is the
        standard deviation over seeds of the worst error.
        """
        errors = self.errors
        scores = errors.fillna(np.inf).values.reshape(errors.sizes["variant"], -1)
        worst = pd.DataFrame(errors.values.max(2), errors.variant.values)
        costs = pd.DataFrame(self.runs).reindex(columns=["method", "seconds", "conflict_rate"])
        table = pd.DataFrame({"mean_rank": mtl.mean_rank(scores)}, worst.index.rename("method"))
        table = table.assign(worst=worst.mean(axis=1), spread=worst.std(axis=1))
        table = table.join(costs.groupby("method").mean()).assign(failed=worst.isna().sum(axis=1))
        for index, eps in enumerate(self.eps):
            table[f"eps={eps:g}"] = pd.DataFrame(errors.values[..., index], worst.index).mean(
                axis=1
            )
        return table.sort_values("mean_rank", kind="stable")

    @property
    def noise(self) -> float:
        """Two methods differ by noise if the ratio of their `typical` errors is below this.

        It is Tukey's test of all pairs at 95%, with the seeds as blocks, and NaN with one seed.
        """
        return statistics.least_ratio(self.errors.values)

    @property
    def intervals(self) -> pd.DataFrame:
        """The `typical` error of each method in the summary's order, from `low` to `high` at 95%.

        That is the geometric mean over ε and seeds. `noise` says whether its ratio `over_best` is.
        """
        errors = self.errors
        table = statistics.typical_errors(errors.values).set_index(errors.variant.values)
        table["over_best"] = table.typical / table.typical.min()
        table["noise"] = table.over_best < np.nan_to_num(self.noise, nan=np.inf)
        table["rate"] = pd.Series({r["method"]: r.get("rate") for r in self.runs}, dtype=float)
        return table.reindex(self.summary.index)

    def _verdict(self) -> tuple[Grid, str]:
        table, tried = self.intervals, [run["rate"] for run in self.tuning]
        ends = (min(tried), max(tried)) if len(set(tried)) > 1 else ()
        rows = [
            [
                method,
                *(None if np.isnan(v) else f"{v:.2e}" for v in row[["typical", "low", "high"]]),
                None if np.isnan(row.typical) else f"{row.over_best:.2f}" + " (noise)" * row.noise,
                None if np.isnan(row.rate) else f"{row.rate:g}" + " (an end)" * (row.rate in ends),
            ]
            for method, row in table.iterrows()
        ]
        header = ["method", "typical", "low", "high", "over the best", "rate"][: 6 if tried else 5]
        note = "Telling a difference from noise takes two methods and two seeds."
        if not np.isnan(self.noise):
            note = f"Typical errors within a factor of {self.noise:.2f} differ by noise, at 95%."
        return Grid(header, [row[: len(header)] for row in rows]), note

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        summary = self.summary
        styles = {"mean_rank": ".1f", "seconds": ".0f", "conflict_rate": ".0%", "failed": ".0f"}
        rows = [
            [
                method,
                *(
                    None if np.isnan(v) else format(v, styles.get(str(k), ".1e"))
                    for k, v in row.items()
                ),
            ]
            for method, row in summary.iterrows()
        ]
        header = ["method", *(name.replace("_", " ") for name in summary.columns)]
        steps = self.settings["steps"]
        title = f"{self.problem}: relative l2 error in {self.field} after {steps} steps"
        return Summary(title, [Grid(header, rows), *self._verdict()])

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        tables = {
            name: getattr(self, name).reset_index().replace(np.nan, None).to_dict("records")
            for name in ("summary", "intervals")
        }
        noise = None if np.isnan(self.noise) else self.noise
        return {"format_version": FORMAT_VERSION, **asdict(self), **tables, "noise": noise}

    def figure(self) -> Figure:
        title = f"{self.problem}, {self.settings['steps']} steps"
        return figures.study_figure(self.errors.dropna("variant", how="all"), title, self.field)

    def save(self, folder: files.PathLike) -> None:
        """Write results.txt, results.csv, results.json and results.png."""
        with locks.writing(folder) as locked, files.gathering(locked) as folder:
            files.write_text(folder / "results.txt", f"{self}\n")
            files.write_text(folder / "results.csv", self.summary.to_csv(lineterminator="\n"))
            files.write_text(folder / "results.json", json.dumps(self.to_dict(), indent=2))
            if self.errors.notnull().any():
                figures.save(self.figure(), folder / "results.png")
