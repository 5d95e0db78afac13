"""The manual's samples print what it says, and it leaves out nothing that is public."""

import pytest

import p2p_cvx as p2p
from tests.manual import reference
from tests.manual.notebooks import ROOT
from tests.manual.samples import PAGES, agree, printed, shown

pytestmark = pytest.mark.manual


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_samples_print_what_it_shows(page):
    for ours, theirs in zip(printed(page), shown(page), strict=True):
        assert agree(ours, theirs), f"it prints\n{ours}but the page shows\n{theirs}"


def test_outputs_agree_only_up_to_rounding():
    assert agree("converged  0.29 3.0", "converged 0.3 3.0")
    assert not agree("converged 0.29", "converged 0.27")
    assert not agree("converged 0.29", "round_limit 0.29")
    assert not agree("2 workers", "3 workers")


def test_the_reference_is_current_and_has_every_public_name():
    listed = " ".join([*reference.DEVICES.values(), *reference.NAMES.values()]).split()
    assert set(p2p.__all__) <= set(listed)
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run: python -m tests.manual.reference"


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {p2p.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {p2p.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
