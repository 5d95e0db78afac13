"""The way down from a market to its game, and the way back up from a solution to its tables."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from pkgutil import iter_modules
from typing import cast

from p2p_cvx.compiler.templates import DeviceCompiler, compile_devices
from p2p_cvx.formulation import features
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.matching import untangle
from p2p_cvx.formulation.reduction import Reduction
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.formulation.trials import trial_of, with_best_meters
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.game.potential import is_small
from p2p_cvx.model.market import Market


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


def formulate(
    market: Market,
    concept: str = "nash",
    *,
    pools_all_pairs: bool = False,
    compiler: DeviceCompiler = compile_devices,
) -> Formulation:
    """Where the data do not tell which way a meter runs, or how much can flow, a central solve does."""
    start = partial(Formulation, market, concept, pools_all_pairs=pools_all_pairs, compiler=compiler)
    formulation = _applied(start())
    if formulation.wants_meters:
        formulation = with_best_meters(formulation, lambda kw: _applied(start(meters_kw=kw)))
    game, sizes = formulation.game, formulation.sizes
    if sizes.are_missing and formulation.programs.outlines:
        raise ModelsNeeded
    if not (sizes.are_misleading or (sizes.are_missing and is_small(game))):
        return formulation
    x = trial_of(game).x
    return formulation if x is None else _applied(start(x, meters_kw=formulation.meters_kw))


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
