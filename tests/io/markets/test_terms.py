"""Terms in market folders."""

import pytest
from typer.testing import CliRunner

import p2p_cvx as p2p
from p2p_cvx.cli.commands import app
from tests.terms.markets import Favourite, least_potential, random_market
from tests.terms.test_by_hand import ann_and_bob


def test_they_read_back(tmp_path):
    market = random_market(0, Favourite, resale=False)
    p2p.write_market(market, tmp_path)
    assert (tmp_path / "terms" / "favourite.csv").read_text().splitlines()[:2] == [
        "agent,friend,dislike",
        "a0,a1,0.03",
    ]
    read = p2p.read_market(tmp_path, models=[Favourite])
    result = p2p.clear(read, "central")
    assert result.potential == pytest.approx(least_potential(market), rel=1e-6)
    p2p.write_result(result, tmp_path.with_name("result"))
    assert p2p.read_result(tmp_path.with_name("result")).bills.equals(result.bills)
    with pytest.raises(p2p.MarketError, match=r"favourite.csv.*there is no term 'favourite'.*--models"):
        p2p.read_market(tmp_path)


def test_overwriting_leaves_no_old_terms(tmp_path):
    p2p.write_market(random_market(0, Favourite), tmp_path)
    (tmp_path / "terms" / "block_tariff.csv").write_text("agent,above_kwh,surcharge\nAnn,0,1\n")
    p2p.write_market(ann_and_bob(), tmp_path, overwrite=True)
    assert sorted(path.name for path in (tmp_path / "terms").iterdir()) == [
        "block_tariff.csv.bak",
        "retail.csv",
    ]


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("terms/retail.csv", "Agent;Price\nAnn;0,3\nAnn;0,2", "retail.csv, row 3.*two Retail terms"),
        ("terms/retail.csv", "agent,price\nAnne,0.3", "row 2.*did you mean 'Ann'"),
        ("terms/Demand Charge.csv", "agent,per_kw,period\nAnn,2,week", "row 2.*period"),
        ("devices/block_tariff.csv", "agent", "move it into terms/"),
        ("demand_charge.csv", "agent", "move it into terms/"),
    ],
)
def test_a_problem_names_its_row(file, text, words, tmp_path):
    p2p.write_market(ann_and_bob(), tmp_path)
    (tmp_path / file).write_text(text)
    with pytest.raises(p2p.MarketError, match=words):
        p2p.read_market(tmp_path)


def test_the_command_line_can_forbid_resale(tmp_path):
    p2p.write_market(ann_and_bob(), tmp_path / "market")
    for flag, cost in ("--resale", "0.45"), ("--no-resale", "0.58"):
        arguments = ["clear", str(tmp_path / "market"), "--out", str(tmp_path / "out"), "--no-report", flag]
        assert f"Total cost  {cost}" in CliRunner().invoke(app, arguments).output
