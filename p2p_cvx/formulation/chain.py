"""The way down from a market to its game, and the way back up from a solution to its tables."""

from __future__ import annotations

from importlib import import_module
from pkgutil import iter_modules
from typing import cast

import numpy as np

from p2p_cvx.formulation import features
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.matching import untangle
from p2p_cvx.formulation.reduction import Reduction
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.formulation.sizes import NEGLIGIBLE
from p2p_cvx.game.potential import Potential, is_small
from p2p_cvx.model.market import Market
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.general import solve
from p2p_cvx.solvers.units import InUnits


def _reductions() -> list[type[Reduction]]:
    """Those that the files in `features` define, in order."""
    modules = [import_module(file.name) for file in iter_modules(features.__path__, f"{features.__name__}.")]
    found = [
        cls
        for module in modules
        for cls in vars(module).values()
        if isinstance(cls, type) and cls.__module__ == module.__name__ and issubclass(cls, Reduction)
    ]
    return sorted(found, key=lambda cls: cls.stage)


REDUCTIONS = _reductions()


def formulate(market: Market, concept: str = "nash") -> Formulation:
    """Where the data do not tell how much can flow, a central solve does."""
    formulation = _applied(Formulation(market, concept))
    game, sizes = formulation.game, formulation.sizes
    if not (sizes.are_misleading or (sizes.are_missing and is_small(game))):
        return formulation
    potential = Potential(game)
    try:
        x = solve(potential.program, priced=potential.ties).x
    except Unsolved:
        return formulation  # Clearing will say why.
    noise = NEGLIGIBLE * InUnits.of(potential.program, potential.program.rows[-potential.ties :]).units
    return _applied(
        Formulation(market, concept, np.where(abs(x) > noise, x, 0.0)[: game.players.program.size])
    )


def _applied(formulation: Formulation) -> Formulation:
    for cls in REDUCTIONS:
        feature = cls()
        feature.apply(formulation)
        formulation.features.append(feature)
    return formulation


def invert(result: ResultBuilder) -> None:
    """Features take the same turns as on the way down, so each can add to the tables of earlier ones."""
    untangle(result)
    for feature in result.formulation.features:
        cast(Reduction, feature).invert(result)
