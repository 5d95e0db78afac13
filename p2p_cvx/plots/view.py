"""What figures may read of a result."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from p2p_cvx.model.time import Horizon


class ResultView(Protocol):
    """A `Result`, which imports its figures and so cannot be imported by them."""

    @property
    def time(self) -> Horizon: ...

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]: ...

    def __getattr__(self, name: str) -> Any: ...
