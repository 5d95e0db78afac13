"""The package as a whole: its public names, what it loads, and what its algorithms may know."""

import re
import subprocess
import sys
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import p2p_cvx as p2p
from tests import signatures

PROMISED = """
    Agent Battery ClusterError CombinedHeatAndPower Congestion Coupling Criterion Device ElectricVehicle
    FairPrices FlexibleLoad GasBoiler Generator Grid HeatDemand HeatPump Horizon HotWaterTank Link Load
    LossAwareTariffs Market MarketError Model Network Preference Range Result Series SharedLimit Solar
    SolarThermal StateSpace Sweep Wind all_links certify clear compare decompose examples feeders methods
    nearest_links random_links read_market read_result select simulate sweep write_market write_result
    Certificate Comparison Ports Problem Round
    BlockTariff ConnectionLimit DemandCharge Flows Retail Term
    Pool share_savings
    read_meter read_prices read_solar
    Appliance CVaR Invest ScenarioPlan clear_scenarios sample_days typical_days with_sizes
"""


def test_the_public_names_are_the_promised_ones():
    """Names may be added here, but never taken away."""
    assert sorted(p2p.__all__) == sorted(PROMISED.split())
    assert all(getattr(p2p, name) is not None for name in p2p.__all__)
    assert p2p.__version__ == version("p2p-cvx")


def test_the_signatures_are_the_promised_ones():
    """After an addition that breaks no caller, renew the file: python -m tests.signatures."""
    assert list(signatures.signatures()) == signatures.FILE.read_text(encoding="utf-8").splitlines()


def test_heavy_libraries_load_only_when_used():
    program = (
        "import sys, p2p_cvx as p2p; p2p.clear(p2p.examples.neighbours());"
        "print([name for name in ('pandapower', 'matplotlib', 'demandlib', 'dask') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_no_algorithm_knows_the_domain():
    files = list((Path(p2p.__file__).parent / "algorithms").glob("*.py"))
    domain = re.compile(r"batter|\bbus(es)?\b|tariff", re.IGNORECASE)
    assert files
    assert [file.name for file in files if domain.search(file.read_text(encoding="utf-8"))] == []


def test_no_two_classes_share_a_name():
    files = Path(p2p.__file__).parent.rglob("*.py")
    texts = (file.read_text(encoding="utf-8") for file in files)
    names = Counter(name for text in texts for name in re.findall(r"^\s*class _*([A-Z]\w*)[(:]", text, re.M))
    assert names["Market"] == 1
    assert [name for name, count in names.items() if count > 1] == []
