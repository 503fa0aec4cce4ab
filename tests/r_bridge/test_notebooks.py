"""The example notebooks run from top to bottom, and are stored with their outputs."""

import json
from pathlib import Path

import pytest

from tests.r_bridge.r_package import install

EXAMPLES = Path(__file__).parents[2] / "examples"
PACKAGES = {
    "r-cells-in-python.ipynb": ["glmnet"],
    "penci-from-r.ipynb": ["glmnet", "IRkernel", "reticulate"],
}


@pytest.mark.parametrize("name", PACKAGES)
def test_it_is_stored_with_a_plot_and_no_error(name):
    cells = json.loads((EXAMPLES / name).read_text(encoding="utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any(o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs)


@pytest.mark.parametrize("name", PACKAGES)
def test_it_runs_and_draws(needs, lacking, monkeypatch, tmp_path, name):
    needs(*PACKAGES[name])
    try:
        import nbformat
        from jupyter_client.kernelspec import NoSuchKernel
        from nbclient import NotebookClient
    except ImportError:
        lacking("nbclient", "nbclient is not installed")
    if "reticulate" in PACKAGES[name]:
        for variable, value in install(tmp_path).items():
            monkeypatch.setenv(variable, value)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    try:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": EXAMPLES}}).execute()
    except NoSuchKernel as error:
        lacking("nbclient", f"Jupyter has no kernel named {error.name}")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
