"""In a real Jupyter kernel."""

import sys
from html.parser import HTMLParser

import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

NAME = "<script>alert(1)</script> & $x$ <b>"
TINY = "preset='quick', width=8, batch=16"
CELLS = {
    "problem": f"""import kinetic, warnings
warnings.simplefilter("ignore", kinetic.errors.KineticWarning)
problem = kinetic.load_problem("transport-periodic").replace(name={NAME!r}, description={NAME!r})
problem""",
    "surrogate": f"surrogate = kinetic.train(problem, steps=30, progress=True, {TINY})\nsurrogate",
    "report": "report = kinetic.validate(surrogate, 0.1)\nreport",
    "fit": "kinetic.fit(surrogate, report.reference.rho.squeeze('eps', drop=True), ['eps'])",
    "study": f"kinetic.compare(problem, 'ls', 1, eps=0.1, scheduler='threads', steps=2, {TINY})",
    "figure": "kinetic.plot(report.reference)",
    "animation": "kinetic.animate(surrogate, eps=0.1, times=[0, 0.1])",
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = {}, ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] = dict(attributes)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    from jupyter_client import AsyncKernelManager

    folder = tmp_path_factory.mktemp("kernel")
    kernel = AsyncKernelManager(transport="ipc", ip=str(folder / "k"))
    kernel.kernel_spec.argv[0] = sys.executable
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    nbclient.NotebookClient(notebook, kernel, timeout=300).execute(cleanup_kc=True, cwd=folder)
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("problem", "cos(4*pi*x)"),
        ("surrogate", "error indicator"),
        ("report", "rho l2"),
        ("fit", "standard error"),
        ("study", "mean rank"),
    ],
)
def test_a_summary_is_a_table_in_which_the_users_text_stays_text(cell, words, outputs):
    page = Page(outputs[cell][-1].data["text/html"])
    assert "table" in page.tags
    assert not page.tags.keys() & {"script", "b"}
    assert "mathjax_ignore" in page.tags["div"]["class"]
    assert NAME in page.text
    assert words in page.text


def test_a_progress_bar_is_one_output_that_ends_full(outputs):
    bar, _ = outputs["surrogate"]
    page = Page(bar.data["text/html"])
    assert page.tags["progress"] == {"value": "30", "max": "30"}
    assert NAME in page.text


def test_figures_and_animations_show_without_pyplot(outputs):
    assert len(outputs["figure"][-1].data["image/png"]) > 5000
    assert outputs["animation"][-1].data["text/html"].count("data:image/png") == 2
