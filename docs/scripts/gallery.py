"""Write the gallery of built-in problems: `python docs/scripts/gallery.py [FOLDER [NAME…]]`."""

import sys
import warnings
from pathlib import Path

import kinetic
from kinetic.errors import AccuracyWarning

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1]
HEAD = """# Gallery

Each built-in problem at its final time, from the classical solver. `kinetic new NAME` writes its
file for you to change, and `kinetic plot NAME --out NAME.png` draws it.
`docs/scripts/gallery.py` makes this page.
"""


def entry(name: str) -> str:
    problem, image = kinetic.load_problem(name), f"images/gallery/{name}.png"
    eps = [1, 0.1, 1e-2] if problem.steady or "y" in problem.domain.axes else [1, 0.1, 1e-2, 1e-6]
    fields = [one for one in problem.primary_fields if one != "u" or not problem.steady]
    kinetic.plot(problem, FOLDER / image, eps=eps, fields=fields)
    return f"\n## `{name}`\n\n{problem.description}.\n\n![The fields of {name}]({image})\n"


warnings.simplefilter("ignore", AccuracyWarning)  # at shocks, which look the same
page = HEAD + "".join(map(entry, sys.argv[2:] or kinetic.list_problems()))
(FOLDER / "gallery.md").write_text(page, "utf-8")
