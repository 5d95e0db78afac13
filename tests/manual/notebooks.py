"""Running the notebooks. `python -m tests.manual.notebooks [NOTEBOOK ...]` renews their saved outputs."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def read(path):
    return nbformat.read(path, as_version=4)


def executed(notebook):
    """The notebook after a run in an empty folder, by the Python that runs this."""
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        client = NotebookClient(
            notebook, timeout=600, resources=resources, record_timing=False, coalesce_streams=True
        )
        client.km = client.create_kernel_manager()
        client.km.kernel_spec.argv[0] = sys.executable
        return client.execute()


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def renew(path):
    notebook = executed(read(path))
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_shrunk(output) for output in cell.outputs if not _is_passing(output)]
    nbformat.write(notebook, path)


def _is_passing(output):
    """A progress bar, which means nothing once its kernel has gone."""
    data = output.get("data", {})
    return any("widget" in kind for kind in data) or data.get("text/plain") == ""


def _shrunk(output):
    if "image/png" in output.get("data", {}):
        image, small = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"]))), io.BytesIO()
        image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
        output.data["image/png"] = base64.b64encode(small.getvalue()).decode()
    return output


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        renew(name)
