"""The manual's Python samples. `python -m tests.manual.samples [PAGE ...]` renews their outputs."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.manual.notebooks import ROOT

SAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```output\n(?P<shown>.*?)^```\n)?", re.M | re.S)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
END = "\x1e"
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text("utf-8")
]


def printed(page):
    """By each sample, when all run as one script in an empty folder. Its lines keep the page's numbers."""
    text, script = page.read_text(encoding="utf-8"), ""
    for sample in SAMPLE.finditer(text):
        script += "\n" * (text.count("\n", 0, sample.start("code")) - script.count("\n"))
        script += f"{sample['code']}print(end={END!r})\n"
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryDirectory() as folder:
        (path := Path(home, "samples.py")).write_text(script, encoding="utf-8")
        run = subprocess.run(
            [sys.executable, path],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
            timeout=600,
            check=False,
        )
    assert run.returncode == 0, run.stderr
    tidy = re.sub(r" +$", "", re.sub(r"-(0\.0+)\b", r" \1", run.stdout), flags=re.M)
    return tidy.split(END)[:-1]


def shown(page):
    return [sample["shown"] or "" for sample in SAMPLE.finditer(page.read_text(encoding="utf-8"))]


def agree(ours, theirs):
    """The words must be the same. A decimal number may be off by 0.1%, or by one in its last digit."""
    if NUMBER.sub("0", ours).split() != NUMBER.sub("0", theirs).split():
        return False
    for one, other in zip(NUMBER.findall(ours), NUMBER.findall(theirs), strict=True):
        decimals = max(len(each.partition(".")[2]) for each in (one, other))
        last = 1.01 * 10.0**-decimals if decimals else 0
        if abs(float(one) - float(other)) > max(last, 1e-3 * abs(float(one)) * bool(decimals)):
            return False
    return True


def renew(page):
    outputs = iter(printed(page))

    def with_output(sample):
        output = next(outputs)
        return f"```python\n{sample['code']}```\n" + (f"\n```output\n{output}```\n" if output else "")

    page.write_text(SAMPLE.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        renew(Path(name))
