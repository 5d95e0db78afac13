"""The one layout of tables over time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Horizon


def over_time(time: Horizon, labels: Mapping[str, Any], values: Mapping[str, Any]) -> pd.DataFrame:
    """A row per step and item. `labels` have an entry per item, and `values` a row per item."""
    count = len(next(iter(labels.values())))
    return pd.DataFrame(
        {"time": time.index.repeat(count)}
        | {name: np.tile(_column(label), time.steps) for name, label in labels.items()}
        | {
            name: np.broadcast_to(value, (count, time.steps)).T.ravel() + 0.0
            for name, value in values.items()
        }
    )


def _column(label: Any) -> Any:
    return label if isinstance(label, np.ndarray) else np.array(label, dtype=object)
