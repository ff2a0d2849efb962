"""The oracle tables: values of the built-in problems computed by independent methods."""

import json
from pathlib import Path

DATA = Path(__file__).with_name("data")


def rows(name):
    """Dicts with eps, t, x (and y), fields, accuracy and method."""
    return json.loads((DATA / f"{name}.json").read_text())["cases"]
