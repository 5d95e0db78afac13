"""The report, the overview and the displays for Jupyter."""

import base64
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pytest
from PIL import Image

import p2p_cvx as p2p
from p2p_cvx.display import markup
from p2p_cvx.plots import facts, report
from p2p_cvx.plots.overview import write_overview

ODD_NAMES = ["<script>alert(1)</script>", "_$\\frac$ & {{7*7}}", '太陽 "x"']


class Page(HTMLParser):
    """A page as a browser would read it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.pieces = set(), [], []
        self.feed(html)
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces += [data.strip()] if data.strip() else []

    @property
    def figures(self):
        """The words in each figure."""
        images = (
            base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")) for source in self.sources
        )
        return [" ".join(ElementTree.fromstring(image).itertext()) for image in images]


@pytest.fixture
def reported(tmp_path):
    def page(result):
        report.write_report(result, tmp_path / "report.html")
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return page


@pytest.fixture(scope="module")
def odd():
    market = p2p.examples.neighbours()
    agents = [replace(agent, name=name) for agent, name in zip(market.agents, ODD_NAMES, strict=True)]
    return p2p.clear(market.replace(agents=agents, links="all", currency="$<b>$"), savings=True)


def test_the_report_has_the_verdict_the_saving_and_the_bills(pair, reported):
    page = reported(pair)
    assert "The market cleared" in page.text
    assert "Saved by trading 0.27 EUR" in page.text
    ben = page.pieces[page.pieces.index("Ben") + 1 :][:7]
    assert list(map(float, ben)) == pytest.approx([0, 0.45, 0.015, 0.165, 0.63, 0.9, 0.27], abs=0.0051)
    assert "Network" not in page.pieces


def test_the_report_stands_alone(congested, reported):
    page = reported(congested)
    assert "The network is safe" in page.text
    assert "Highest loading 15.0% branch 17-18" in page.text
    assert all(source.startswith("data:") for source in page.sources)
    assert not page.tags & {"script", "link", "iframe"}
    assert any("Voltage along the feeder" in words for words in page.figures)
    assert not plt.get_fignums()


@pytest.mark.parametrize(("limits", "background"), [("off", 0.05), ("no-worse", 0.5)])
def test_a_broken_limit_is_never_called_safe(far_plant, limits, background):
    network = replace(far_plant.network, limits=limits, background=background)
    safety = facts.safety(p2p.clear(far_plant.replace(network=network), "central"))
    assert (safety.good, safety.headline) == (False, "The network is not safe")


def test_a_market_that_did_not_clear_never_looks_cleared(infeasible, unfinished, reported):
    for result in infeasible, unfinished:
        for page in reported(result), Page(result._repr_html_()):
            assert "The market did not clear" in page.text
            assert "The market cleared" not in page.text
            assert result.message[1:] in page.text
    assert {"NOT CONVERGED" in words for words in reported(unfinished).figures} == {True}


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text(odd, reported):
    pages = [reported(odd), Page(odd.market._repr_html_()), Page(p2p.decompose(odd.market)._repr_html_())]
    for page in pages:
        assert not page.tags & {"script", "b"}
        assert set(ODD_NAMES) <= set(page.pieces)
    assert "b" not in Page(odd._repr_html_()).tags
    drawn = " ".join(pages[0].figures)
    assert all(words in drawn for words in [*ODD_NAMES[1:], "$<b>$ per kWh"])


def test_a_large_market_lists_its_largest_bills(crowd, reported, monkeypatch):
    monkeypatch.setattr(report, "MOST_BILLS", 10)
    page = reported(crowd)
    largest = crowd.bills.set_index("agent").total.abs().nlargest(10)
    assert [piece for piece in page.pieces if piece.startswith("prosumer-")] == list(largest.index)
    assert "the other 110" in page.text
    assert "and 108 more" in Page(crowd.market._repr_html_()).text


def test_the_overview_is_an_image(congested, infeasible, odd, tmp_path):
    for result, size in (congested, (600, 390)), (odd, (600, 390)), (infeasible, (300, 195)):
        write_overview(result, tmp_path / "overview.png", dpi=50)
        with Image.open(tmp_path / "overview.png") as image:
            assert image.size == size
            assert len(image.convert("L").getcolors()) > 10


def test_a_display_loads_no_matplotlib():
    displays = "p2p_cvx.plots.facts, p2p_cvx.model.summary, p2p_cvx.game.description"
    code = f"import sys, {displays}; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("value", "amount", "precise"),
    [(-1e-9, "0.00", "-1.0e-09"), (0.01234, "0.01", "0.0123"), (-1234.5, "−1,234.50", "−1,234.50")],
)
def test_numbers(value, amount, precise):
    assert (markup.amount(value), markup.precise(value)) == (amount, precise)
