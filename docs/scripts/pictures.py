"""Run the code of some pages in a scratch folder, and keep the pictures that they show."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]

for name in "tutorial.md", "figures.md":
    page, namespace = (DOCS / name).read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for language, code in re.findall(r"(?ms)^```(python|toml)\n(.*?)^```", page):
            if language == "toml":
                Path(code.split()[1]).write_text(code, "utf-8")
            else:
                exec(code, namespace)
        for picture in re.findall(r"\]\(images/(.*?)\)", page):
            shutil.copy(picture, DOCS / "images")
