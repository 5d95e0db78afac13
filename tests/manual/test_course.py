"""The notebooks run, and are saved in a state that reads well."""

import ast
import json
import re

import pytest
from nbclient import NotebookClient
from nbformat import v4

import p2p_cvx as p2p
from tests.manual.notebooks import NOTEBOOKS, ROOT, executed, outputs, read

pytestmark = pytest.mark.manual
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_the_manual_lists_every_notebook():
    listed = re.findall(r"^\| \[`(.+?)`", (ROOT / "docs/course.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert listed == [path.stem for path in NOTEBOOKS]


@each_notebook
def test_it_runs_and_every_market_clears(path):
    shown = outputs(executed(read(path)))
    assert not re.search(
        "round_limit|did not clear|[A-Za-z]Warning", json.dumps([_words(each) for each in shown])
    )
    assert any("image/png" in output.get("data", {}) for output in shown)


@each_notebook
def test_it_is_saved_small_and_run_with_exercises(path):
    notebook = read(path)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    headings = [cell.source.splitlines()[0] for cell in notebook.cells if cell.source.startswith("## ")]
    assert counts == list(range(1, len(counts) + 1))
    assert "**You will learn to**" in notebook.cells[0].source
    assert headings[-2:] == ["## Exercises", "## Solutions"]
    assert path.stat().st_size < 200_000
    assert not re.search(
        r"/(tmp|home|root|Users)/|site-packages", json.dumps(list(map(_words, outputs(notebook))))
    )


@each_notebook
def test_it_uses_only_public_names(path):
    code = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "code")
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("p2p_cvx"):
            assert node.module == "p2p_cvx.methods"
            assert {alias.name for alias in node.names} <= set(p2p.methods.__all__)
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert ast.unparse(node.value) != "p2p" or node.attr in p2p.__all__


def test_a_run_shows_its_progress_in_a_widget(monkeypatch):
    frames, process = [], NotebookClient.process_message

    def recorded(client, message, *rest):
        frames.append(
            message["content"].get("data", {}).get("text/plain", "")
            if "display" in message["msg_type"]
            else ""
        )
        return process(client, message, *rest)

    monkeypatch.setattr(NotebookClient, "process_message", recorded)
    code = """
import time, p2p_cvx as p2p
p2p.clear(p2p.examples.neighbours(), progress=True, max_rounds=4, callback=lambda _: time.sleep(0.3));
"""
    shown = outputs(executed(v4.new_notebook(cells=[v4.new_code_cell(code)])))
    assert any("application/vnd.jupyter.widget-view+json" in output.get("data", {}) for output in shown)
    assert len(set(re.findall(r"admm: round \d+, mismatch", " ".join(frames)))) > 1


def _words(output):
    return [
        output.get("text", ""),
        *(text for kind, text in output.get("data", {}).items() if "text" in kind),
    ]
