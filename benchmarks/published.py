"""The table of docs/published-values.md, from the code on that page."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from kinetic._support.summaries import format_table

PAGE = Path(__file__).parents[1] / "docs" / "published-values.md"

page: dict[str, Any] = {}
exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)), page)

# The quantity, its name on the page, and the published values
QUANTITIES = [
    ("Couette: stress at δ = 0.1, 1, 10", "stress", [0.9258, 0.6007, 0.1473]),
    ("Couette: wall velocity at 1/δ = 0.03, 0.1, 0.3", "at_wall", [0.480006, 0.441225, 0.367213]),
    ("Poiseuille: flow rate at δ = 0.1, 1, 10", "flow_rate", [1.0164, 0.7693, 1.3843]),
    ("Slip coefficient", "slip", [1.01619]),
    ("Mach 3: peak temperature along x", "peak", [48**2 / 540]),
    ("Mach 3: density at that peak", "density_there", [90 / 48]),
    ("Reed: leakage", "leakage", [0.382156]),
    ("Cloud: sent back, absorbed by the ground", "cloud", page["disort"]),
]


def listed(values: Any) -> str:
    return ", ".join(f"{value:.6g}" for value in np.ravel(values))


gaps = [np.abs(np.ravel(page[name]) / np.ravel(known) - 1).max() for _, name, known in QUANTITIES]
rows = [
    [label, listed(known), listed(page[name]), gap]
    for (label, name, known), gap in zip(QUANTITIES, gaps, strict=True)
]
print(format_table(["Quantity", "Published", "kinetic", "Largest relative gap"], rows))
