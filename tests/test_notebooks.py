from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"

#: What each notebook must show.
SHOWS = {
    "backfill": ("published", "stadium", "report.html"),
    "explore": ("device=phone;region=CA", "airline", "<Figure"),
    "what_if": ("cinema fits", "spot_revenue", "<Figure"),
}

pytestmark = pytest.mark.spark


@pytest.fixture(scope="module")
def kernel(tmp_path_factory, quick_environment):
    """One kernel for all, so that Spark starts once."""
    manager = KernelManager()
    manager.start_kernel(cwd=tmp_path_factory.mktemp("notebooks"), env=quick_environment)
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_on_the_demo_data(kernel, path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    client = NotebookClient(notebook, km=kernel, timeout=600)
    client.execute()
    client.kc.stop_channels()
    outputs = (output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))
    shown = "\n".join(output.get("text/html") or output.get("text/plain", "") for output in outputs)
    assert [text for text in SHOWS[path.stem] if text not in shown] == []
