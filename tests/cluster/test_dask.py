"""Real clusters: a scheduler and workers as separate processes."""

import json
import shutil
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client

import p2p_cvx as p2p
from p2p_cvx.cluster.client.session import one_cluster
from p2p_cvx.cluster.errors import ClusterError
from tests.cluster.checks import checkpoint_resumed
from tests.cluster.processes import LOOPBACK, dask_cluster, free_port

DEVICES = """
from __future__ import annotations
from dataclasses import dataclass
import cvxpy as cp
import p2p_cvx as p2p

Profile = p2p.Series
WEAR = 0.01

def wear(kw):
    return WEAR * cp.sum_squares(kw)

@dataclass(frozen=True)
class Pump(p2p.Device):
    needs_kwh: float
    max_kw: Profile

    def model(self, time):
        kw = cp.Variable(time.steps, nonneg=True, name="kw")
        limits = [kw <= self.max_kw, kw[0] <= self.max_kw[0] / 2]
        limits.append(cp.sum(kw) * time.step_hours == self.needs_kwh)
        return p2p.Model(wear(kw), limits, {"electricity": kw})

def farms(seed=0):
    market = p2p.examples.community(6, seed=seed, partners=3, steps=4, step_hours=6)
    agents = [p2p.Agent(a.name, [*a.devices, Pump(10.0 + k, 2.0)]) for k, a in enumerate(market.agents)]
    return market.replace(agents=agents)
"""


def community(agents=10):
    return p2p.examples.community(agents, partners=4, steps=6, step_hours=4)


def await_workers(address, count):
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=120)


@pytest.fixture(scope="module")
def secure_address(tmp_path_factory):
    """A cluster that speaks only TLS, with the certificates in Dask's configuration."""
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificate")
    folder = tmp_path_factory.mktemp("tls")
    cert, key = str(folder / "cert.pem"), str(folder / "key.pem")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=localhost"
    subprocess.run([*request.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    settings = {"ca-file": cert, "client.cert": cert, "client.key": key}
    with (
        dask.config.set({f"distributed.comm.tls.{name}": value for name, value in settings.items()}),
        dask_cluster(folder, 2, tls=["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]) as (
            address,
            _,
        ),
    ):
        await_workers(address, 2)
        yield address


@pytest.fixture
def farms(tmp_path, monkeypatch):
    """From a file that no worker can import."""
    (tmp_path / "farm_devices.py").write_text(DEVICES)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("farm_devices").farms
    del sys.modules["farm_devices"]


def test_two_workers_repeat_one_process_with_a_users_class(secure_address, farms):
    spread, single = p2p.clear(farms(), scheduler=secure_address), p2p.clear(farms())
    assert spread.converged
    assert (spread.details["workers"], spread.rounds) == (2, single.rounds)
    assert spread.potential == pytest.approx(single.potential, rel=1e-6)
    assert spread.schedules["pump"].kw.to_numpy() == pytest.approx(
        single.schedules["pump"].kw.to_numpy(), abs=1e-4
    )


def test_a_client_serves_two_runs_at_once_and_is_left_clean(secure_address):
    def fail(latest):
        raise ZeroDivisionError

    market = community()
    with Client(secure_address, set_as_default=False) as client:
        with pytest.raises(ZeroDivisionError):
            p2p.clear(market, scheduler=client, callback=fail)
        with ThreadPoolExecutor(2) as pool:
            runs = list(pool.map(lambda _: p2p.clear(market, scheduler=client, max_rounds=15), range(2)))
        expected = p2p.clear(market, max_rounds=15).potential
        assert [run.potential for run in runs] == pytest.approx([expected] * 2)
        for _ in range(100):
            if not (left := sum(client.run(lambda dask_worker: len(dask_worker.state.actors)).values())):
                break
            time.sleep(0.1)
        assert left == 0


def test_many_calls_share_one_connection(secure_address):
    with one_cluster({"scheduler": secure_address, "max_rounds": 3}) as options:
        runs = [p2p.clear(community(agents), **options) for agents in (5, 6)]
    assert [(run.rounds, run.details["workers"]) for run in runs] == [(3, 2)] * 2
    assert options["scheduler"].client.status == "closed"


def test_a_sweep_on_workers_equals_one_without(secure_address, farms):
    with pytest.warns(UserWarning, match="seed -1"):
        spread = p2p.sweep(farms, {"seed": [0, -1, 1]}, scheduler=secure_address, method="central")
    assert list(spread.table.status) == ["converged", "error", "converged"]
    for seed in 0, 1:
        assert spread.results[seed].potential == pytest.approx(p2p.clear(farms(seed), "central").potential)


def test_a_killed_worker_costs_a_restart_and_the_last_one_an_error(tmp_path):
    def killing(process):
        return lambda latest: process.kill() if latest.number == 20 else None

    market = community()
    settings = {"p2p-cvx.checkpoint-interval": "0s", "p2p-cvx.worker-timeout": "5s"}
    with dask_cluster(tmp_path, 2) as (address, (_, first, second)), dask.config.set(settings):
        await_workers(address, 2)
        result = p2p.clear(market, scheduler=address, callback=killing(first))
        assert first.poll() is not None
        assert result.converged
        assert (result.details["restarts"], result.details["workers"]) == (1, 1)
        assert result.potential == pytest.approx(p2p.clear(market, "central").potential, rel=1e-4)
        assert checkpoint_resumed(result, market) >= 15

        with pytest.raises(ClusterError, match="no workers left"):
            p2p.clear(market, scheduler=address, callback=killing(second))


def test_a_plain_script_gets_local_workers_on_loopback_only(tmp_path):
    """The script has its own class and no main guard, like a notebook."""
    script = """
        import json, psutil

        def look(latest):
            if latest.number == 1:
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                sockets = [s for process in family for s in process.net_connections()]
                hosts.extend(s.laddr.ip for s in sockets if s.status == "LISTEN")

        hosts = []
        spread = p2p.clear(farms(), workers=2, callback=look)
        left = len(psutil.Process().children(recursive=True))
        single = p2p.clear(farms())
        print(json.dumps([hosts, left, spread.details["workers"], spread.potential, single.potential]))
    """
    (tmp_path / "script.py").write_text(DEVICES + textwrap.dedent(script))
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    hosts, left, workers, spread, single = json.loads(done.stdout)
    assert (set(hosts), left, workers) == ({LOOPBACK}, 0, 2)
    assert spread == pytest.approx(single, rel=1e-6)


def test_an_address_without_a_scheduler():
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}),
        pytest.raises(ClusterError, match="answers"),
    ):
        p2p.clear(community(), scheduler=f"tcp://{LOOPBACK}:{free_port()}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": 2, "scheduler": f"tcp://{LOOPBACK}:1"}, "not both"),
        ({"scheduler": 8786}, "give an address"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(p2p.MarketError, match=message):
        p2p.clear(community(), **options)


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ClusterError, match=r"pip install .dask\[distributed\]"):
        p2p.clear(community(), workers=2)


def test_the_central_method_says_that_it_stays_here():
    result = p2p.clear(community(), "central", workers=2)
    assert result.converged
    assert "used no workers" in result.warnings[-1]
