"""What every feature of a market is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import IntEnum, auto
from typing import ClassVar

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.result_builder import ResultBuilder


class Stage(IntEnum):
    """Features take their turns in this order, and within a stage by their files' names."""

    AGENTS = auto()  # the players and their devices
    NETWORK = auto()  # after it, the passive load is known
    CONTRACTS = auto()  # purchases from outside the community
    TERMS = auto()  # a player's own costs and limits on what it does in all
    SIZES = auto()  # those that devices and terms leave to be chosen
    RULES = auto()  # the market's, on what a player may trade
    POOLS = auto()  # further players, who only pass energy on
    TRADES = auto()  # between players
    READINGS = auto()  # of those trades, for the terms
    COUPLINGS = auto()  # limits on any of the above, across players
    CHECKS = auto()  # these add nothing, and may read the game


class Reduction(ABC):
    """One feature: what it adds to the game, and how it is read back from the solution.

    Each market gets a fresh instance, on which `apply` notes what `invert` will need. Both are called for
    every market, so a feature that the market does not use adds nothing.
    """

    stage: ClassVar[Stage]

    @abstractmethod
    def apply(self, formulation: Formulation) -> None:
        """Add templates, trades or couplings. Raises `MarketError` if the feature's input cannot be used."""

    @abstractmethod
    def invert(self, result: ResultBuilder) -> None:
        """Add tables, and lines of the bill."""
