import re

import pytest

import p2p_cvx as p2p


def checkpoint_resumed(result, market):
    """The round that a run went back to, once one process has gone on from there in the same way."""
    lost, saved = map(int, re.search(r"in round (\d+); .* to round (\d+)", result.warnings[-1]).groups())
    again = p2p.clear(market, warm_start=p2p.clear(market, max_rounds=saved) if saved else None, max_rounds=1)
    assert result.history.mismatch_kw[lost - 1] == pytest.approx(again.history.mismatch_kw[0], rel=1e-3)
    return saved
