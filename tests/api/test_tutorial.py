"""The notebook and the README's Python run as they are written."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.markets import Sketch

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.slow
def test_the_notebook_runs_and_finds_the_split(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert "Likely a 4-for-1 split" in shown and "0 blocking" in shown and "Tracking error" in shown


def test_the_readmes_back_test(tmp_path, monkeypatch, capsys):
    sketch = Sketch("2024-01-02", "2024-04-30")
    for number in range(12):
        sketch.add(f"N{number}", 1e9 * (number + 1), {"2024-01-02": 10, "2024-04-01": 11})
    (tmp_path / "my_data").mkdir()
    for name, frame in sketch.frames().items():
        frame.to_csv(tmp_path / f"my_data/{name}.csv", index=False)
    monkeypatch.chdir(tmp_path)
    made = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], made)
    assert made["run"].levels["price"].iloc[-1] == pytest.approx(1100)
