"""The limits of an agent's connection."""

from collections.abc import Iterator
from dataclasses import dataclass

from p2p_cvx.model.device import Model
from p2p_cvx.model.fields import NonNegativeSeries
from p2p_cvx.model.term import Flows, Term
from p2p_cvx.model.time import Horizon


@dataclass(frozen=True, kw_only=True)
class ConnectionLimit(Term):
    """The flow at the meter is held to −export_kw ≤ net_kw ≤ import_kw, whoever it is traded with.

    Attributes:
        import_kw: The most that may flow in. None: no limit.
        export_kw: The most that may flow out. None: no limit.
    """

    import_kw: NonNegativeSeries | None = None
    export_kw: NonNegativeSeries | None = None

    def model(self, time: Horizon, agent: Flows) -> Model:
        sides = (agent.net_kw, self.import_kw), (-agent.net_kw, self.export_kw)
        return Model(constraints=[flow <= limit for flow, limit in sides if limit is not None])

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        if self.import_kw is None and self.export_kw is None:
            yield "import_kw", "it limits nothing; give import_kw or export_kw"
