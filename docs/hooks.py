"""What MkDocs adds to the pages: the notebooks, the full reference, and mathematics that needs no script."""

import html
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
TABLE_OF_NAMES = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
OPTIONS = {
    "Device": "inherited_members: true",
    "Term": "inherited_members: true",
    "Flows": "merge_init_into_class: false",
    "methods": 'filters: ["!^_", "!^Game$"]',
    "methods.Game": "members: [shape, links, shares, describe]",
}


def on_files(files, config):
    for path in NOTEBOOKS:
        cells = nbformat.read(path, as_version=4).cells
        text = "\n\n".join(part for cell in cells for part in _parts(cell))
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=text))
    return files


def _parts(cell):
    if cell.cell_type == "markdown":
        yield cell.source
        return
    yield f"```python\n{cell.source}\n```"
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data:
            yield f'<p><img alt="Its figure" src="data:image/png;base64,{data["image/png"]}"></p>'
        elif "text/html" in data:
            yield f'<div class="cell-output">{data["text/html"]}</div>'
        else:
            yield f"```output\n{output.get('text') or data['text/plain']}\n```"


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        return TABLE_OF_NAMES.sub(_entries, markdown)
    return re.sub(r"\.\./(notebooks/[\w-]+)\.ipynb", r"\1.md", markdown)


def _entries(table):
    names = re.findall(r"^\| `(.+?)`", table[0], re.MULTILINE)
    return "\n".join(f"::: p2p_cvx.{name}\n    options: {{{OPTIONS.get(name, '')}}}\n" for name in names)


def on_page_content(content, **_):
    def as_mathml(formula):
        display = "block" if formula[1] == "div" else "inline"
        mathml = convert(html.unescape(formula[2]), display=display)
        return f'<{formula[1]} class="formula">{mathml}</{formula[1]}>'

    return FORMULA.sub(as_mathml, content)
