"""Execute the notebooks. With --write, store their new outputs too."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

folder = Path(__file__).parents[1] / "notebooks"
for path in [Path(name) for name in sys.argv[1:] if name != "--write"] or sorted(folder.glob("*.ipynb")):
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    resources = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=900, kernel_name="python3", record_timing=False, resources=resources).execute()
    if "--write" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
