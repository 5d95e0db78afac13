"""The manual's samples run, and it leaves out nothing that is public."""

import os
import re
import subprocess
import sys
import textwrap

import pytest

import p2p_cvx as p2p
from tests.manual.notebooks import ROOT

pytestmark = pytest.mark.manual
SAMPLE = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def script_of(page):
    """A page's samples as one script, in which each line keeps its number."""
    text, script = page.read_text(encoding="utf-8"), ""
    for sample in SAMPLE.finditer(text):
        script += "\n" * (text.count("\n", 0, sample.start(2)) - script.count("\n")) + textwrap.dedent(
            sample[2]
        )
    return script


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if script_of(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_samples_run_in_an_empty_folder(page, tmp_path):
    script, folder = tmp_path / "samples.py", tmp_path / "empty"
    script.write_text(script_of(page), encoding="utf-8")
    folder.mkdir()
    run = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
        check=False,
    )
    assert run.returncode == 0, run.stderr


def test_every_public_name_is_in_the_reference():
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "devices.md"))
    entries = set(re.findall(r"^::: p2p_cvx\.(\w+)$", text, re.MULTILINE))
    assert set(p2p.__all__) - entries == {"Solar", "Wind"}  # they share the entry of their base class


def test_the_citation_has_this_version():
    assert f"\nversion: {p2p.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
