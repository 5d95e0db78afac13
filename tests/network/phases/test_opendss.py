"""OpenDSS feeders, against OpenDSS's own power flow."""

import numpy as np
import opendssdirect
import pytest

import p2p_cvx as p2p

CODES = """\
New Linecode.three nphases=3 units=km normamps=200
~ rmatrix=(0.35 | 0.15 0.34 | 0.16 0.15 0.36) xmatrix=(0.9 | 0.45 0.95 | 0.4 0.38 0.92)
~ cmatrix=(9|-2 9|-1 -2 9)
New Linecode.two nphases=2 units=km normamps=100 rmatrix=(0.8 | 0.15 0.8) xmatrix=(0.85 | 0.3 0.85)
New Linecode.one nphases=1 units=km normamps=30 rmatrix=(0.9) xmatrix=(0.9)
"""
FEEDER = """\
Clear
New Circuit.farm basekv=33 pu=1.02 mvasc3=200 mvasc1=180 bus1=grid
Redirect Codes.dss  ! as Windows finds it
New Transformer.sub phases=3 windings=2 buses=(grid, head) conns=(delta, wye) kvs=(33, 4.16) kvas=(2000, 2000)
~ xhl=6 %loadloss=1
New Line.main bus1=head bus2=fork linecode=three length=1.5 units=km
New Line.pair phases=2 bus1=fork.3.1 bus2=lane.3.1 linecode=two length=0.8 units=km
New Line.spur phases=1 bus1=lane.3 bus2=barn.3 linecode=one length=0.5 units=km
New Capacitor.bank bus1=fork phases=3 kvar=90 kv=4.16
New Load.mill bus1=fork phases=3 conn=delta kv=4.16 kw=300 kvar=120 model=1
New Load.pump bus1=lane.3.1 phases=1 conn=delta kv=4.16 kw=60 kvar=30 model=2
New Load.lamps bus1=barn.3 phases=1 kv=2.4 kw=20 kvar=5 model=5
New Generator.wheel bus1=lane.1 phases=1 kv=2.4 kw=25 pf=1 model=1
New Load.kiln bus1=fork phases=3 kv=4.16 kw=80 kvar=0 status=fixed
New Load.idle bus1=fork phases=3 kv=4.16 kw=200 kvar=0
Disable Load.idle
Set loadmult=0.9
Set voltagebases=[33, 4.16]
Calcvoltagebases
Solve
"""


@pytest.fixture
def script(tmp_path):
    (folder := tmp_path / "feeder").mkdir()
    (folder / "codes.dss").write_text(CODES)
    (folder / "master.dss").write_text(FEEDER)
    return folder / "master.dss"


def farms(script, phase="c", **options):
    wish = p2p.FlexibleLoad(max_kw=200, value=0.6, quadratic_cost=1e-4)
    agents = [
        p2p.Agent("barn", [wish], bus="barn", phase=phase),
        p2p.Agent("lane", [p2p.Solar(40, 1.0)], bus="lane"),
    ]
    network = p2p.Network(net=script, **{"phases": 3} | options)
    return p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3, feed_in=0.1), network=network)


def test_laterals_have_the_flow_of_opendss(script):
    result = p2p.clear(farms(script))
    kw = result.exchange.set_index("agent").net_kw
    dss = opendssdirect.NewContext()
    dss.Text.Commands(FEEDER.replace("Redirect Codes.dss", CODES))
    own = "status=fixed"
    for bus, power in ("barn.3", kw.barn), ("lane.1", kw.lane / 2), ("lane.3", kw.lane / 2):
        dss.Text.Command(
            f"new load.{bus.replace('.', '')} bus1={bus} phases=1 kv=2.4 kw={power} kvar=0 {own}"
        )
    dss.Text.Commands("batchedit load..* vminpu=0.5 vmaxpu=2\nset tolerance=1e-10 maxiterations=99\nsolve")
    theirs = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    ours = {f"{row.bus}.{'_abc'.index(row.phase)}": row.voltage_pu for row in result.voltages.itertuples()}
    assert ours == pytest.approx(theirs, abs=1e-6)
    dss.Lines.Name("spur")
    assert np.max(dss.CktElement.CurrentsMagAng()[::2]) == pytest.approx(30, rel=5e-3)
    assert result.details["losses_kwh"] == pytest.approx(dss.Circuit.Losses()[0] / 1000, rel=1e-4)
    assert (result.details["max_loading_branch"], result.details["max_loading_phase"]) == ("spur", "c")


def test_a_phase_that_the_bus_lacks_is_refused_by_name(script):
    with pytest.raises(p2p.MarketError, match=r"agent 'barn'.*bus 'barn' has no phase a; give it c"):
        p2p.clear(farms(script, "a"))
    with pytest.raises(p2p.MarketError, match="set phases to 3"):
        p2p.clear(farms(script, phases=1))


def test_a_folder_keeps_the_feeder(script, tmp_path):
    script.write_bytes(FEEDER.replace("\n", "\r\n").encode("utf-8-sig"))
    market = farms(script, losses=True)
    p2p.write_market(market, tmp_path / "market")
    result = p2p.clear(p2p.read_market(tmp_path / "market"))
    assert result.potential == pytest.approx(p2p.clear(market).potential)
    p2p.write_result(result, tmp_path / "out")
    assert "spur" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("DOScmd echo", "does not describe a circuit"),
        ("Export voltages out.csv", "does not describe a circuit"),
        ("Set datapath=elsewhere", "does not describe a circuit"),
        ("Redirect ../outside.dss", "outside the script's folder"),
        ("Redirect link.dss", "outside the script's folder"),
        ("Redirect master.dss", "again and again"),
        ("Redirect gone.dss", "no file 'gone.dss'"),
        ("New Generator.g bus1=fork usermodel=own.dll", "'usermodel' of a generator is not read"),
        ("Generator.wheel.usermodel=own.dll", "'usermodel' of a generator is not read"),
        ("Open Load.kiln 1", "only a branch can be opened"),
        ("New Storage.s bus1=fork", "cannot be modelled"),
        ("New Linecode.x rmatrix=(file=numbers.csv)", "would read a file"),
        ("New Line.x bus1=fork bus2=far linecode=none_such", "OpenDSS says"),
    ],
)
def test_only_a_circuit_is_read(script, line, words):
    (outside := script.parents[1] / "outside.dss").write_text(CODES)
    script.with_name("link.dss").symlink_to(outside)
    script.write_text(FEEDER + line)
    with pytest.raises(p2p.MarketError, match=f"master.dss, line 21.*{words}"):
        p2p.clear(farms(script))


def test_a_centre_tapped_transformer_has_its_own_rating(script):
    service = "New Transformer.pole phases=1 windings=3 buses=[barn.3 hut.1.0 hut.0.2]"
    service += " kvs=[2.4 .12 .12] kvas=[25 25 25]"
    script.write_text(
        FEEDER.replace("Set voltagebases=[33, 4.16]", f"{service}\nSet voltagebases=[33, 4.16, .208]")
    )
    assert p2p.clear(farms(script)).branches.set_index("branch").rating_kva["pole"] == pytest.approx(
        25, rel=0.01
    )
