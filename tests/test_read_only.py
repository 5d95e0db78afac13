"""Installed where nothing can be written, for a user without a home, the package still runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import p2p_cvx as p2p

PROGRAM = """
import pwd
def unknown(user):
    raise KeyError(user)
pwd.getpwuid = unknown

import p2p_cvx as p2p
from p2p_cvx.solvers.newton import solve_blocks
agents = [p2p.Agent("Sam", [p2p.Solar(4, 1)], bus="2"), p2p.Agent("Bea", [p2p.Load(10)], bus="3")]
grid, network = p2p.Grid(price=0.3), p2p.Network("ieee33", limits="off")
result = p2p.clear(p2p.Market(agents, p2p.Horizon(1), grid=grid, network=network))
p2p.write_result(result, "out")
print(result.status, round(result.total_cost, 1), solve_blocks.stats.cache_path)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs the user database")
def test_it_clears_and_draws_with_nowhere_to_keep_a_cache(tmp_path):
    """A file named __pycache__ keeps even the administrator from writing into such a folder."""
    package, work = tmp_path / "site" / "p2p_cvx", tmp_path / "work"
    shutil.copytree(Path(p2p.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for init in list(package.rglob("__init__.py")):
        init.with_name("__pycache__").touch()
    work.mkdir()
    environment = {"PYTHONPATH": str(package.parent)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=work,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.split() == ["converged", "1.8", "None"], done.stderr
    assert [path.name for path in work.iterdir()] == ["out"]
    assert "<img" in (work / "out" / "report.html").read_text(encoding="utf-8")
