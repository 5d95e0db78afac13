"""A worker compiles its players' own devices, and answers for them once a run has ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from p2p_cvx.audit.templates import TemplateAudit
from p2p_cvx.cluster.reports import ModelFindings, Models
from p2p_cvx.cluster.shipping import COMPILING
from p2p_cvx.compiler.outline import digests_of
from p2p_cvx.compiler.step_costs import step_costs
from p2p_cvx.formulation.programs import AgentPrograms, Group
from p2p_cvx.game.game import Game
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.game.solution import Plan
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram, picking, side_by_side, stacked


class CompiledModels:
    """Each device is its own owner in `programs`, and all are numbered in order.

    Attributes:
        game: The shard's game with these devices' costs and constraints. Their further variables come last.
    """

    def __init__(self, models: Sequence[Models], game: Game) -> None:
        self._programs, self._known, self.game = AgentPrograms(game.time), game.players.program.size, game
        with COMPILING:
            self._groups = [self._compiled(each) for each in models]
        self._place = np.full(self._programs.size, -1)
        for each, (first, groups) in zip(models, self._groups, strict=True):
            for group in groups:
                self._place[_outlined_columns(group, each.elements)] = each.columns[group.owners - first]
        if models:
            self.game = self._extended(np.concatenate([each.owners for each in models]))

    def _compiled(self, models: Models) -> tuple[int, list[Group]]:
        first = len(self._programs.names)
        self._programs.names += [self.game.players.names[owner] for owner in models.owners]
        try:
            groups = self._programs.add(enumerate(models.devices, first), are_devices=True)
        except MarketError:
            raise ModelsNeeded from None
        if any(digests_of(g.batch) != [models.digests[k] for k in g.owners - first] for g in groups):
            raise ModelsNeeded  # A template says something else each time, or on this machine.
        return first, groups

    def _extended(self, player_of: Indices) -> Game:
        game, own, is_new = self.game, self._programs.unread(), self._place < 0
        self._place[is_new] = self._known + np.arange(is_new.sum())
        program = side_by_side([game.players.program, ConicProgram.free(np.zeros(is_new.sum()))])
        places = picking(self._place, program.size).matrix
        program = program.subject_to(Affine.linear(own.rows @ places), own.lower, own.upper).replace(
            quadratic=sp.csr_array(program.quadratic + places.T @ own.quadratic @ places),
            linear=program.linear + own.linear @ places,
            constant=program.constant + own.constant,
            conic=stacked([program.conic, Affine(own.conic.matrix @ places, own.conic.offset)]),
            cones=program.cones + own.cones,
        )
        owner = np.append(game.players.owner, player_of[self._programs.players(own).owner[is_new]])
        return replace(
            game,
            players=replace(game.players, program=program, owner=owner),
            balances=replace(game.balances, shortfall=game.balances.shortfall.placed(0, program.size)),
        )

    def for_client(self, plan: Plan) -> Plan:
        cost = self._programs.unread().cost(plan.x[self._place])
        return Plan(plan.x[: self._known], plan.balance_prices, cost)

    def findings(self, x: Array, audit_kw: float | None) -> list[ModelFindings]:
        with COMPILING:
            return [self._findings(*each, x[self._place], audit_kw) for each in self._groups]

    def _findings(self, first: int, groups: list[Group], x: Array, audit_kw: float | None) -> ModelFindings:
        time = self.game.time
        found = ModelFindings(np.zeros((sum(len(group.owners) for group in groups), time.steps + 1)), [])
        for group in groups:
            found.step_costs[group.owners - first] = step_costs(group.batch, x[group.columns], time.steps)
            for member, fault in () if audit_kw is None else TemplateAudit(group, x, time, audit_kw).faults():
                found.faults.append((group.owners[member] - first, fault))
        return found


def _outlined_columns(group: Group, elements: Indices) -> Indices:
    """Where these elements of the template's variables are, a device a row."""
    count = len(group.owners)
    starts = group.columns.start + group.batch.program.size // count * np.arange(count)
    return np.asarray(starts[:, None] + group.batch.element_columns[elements])
