"""Have the workers compile the devices of users' own classes, whose models may be of any size.

They do so twice: first for the outlines from which the client derives the game, and then each for the shard
that it is given. So no worker holds anything that another could not make again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from math import ceil
from typing import Any

import numpy as np

from p2p_cvx.cluster.client.shards import Shard
from p2p_cvx.cluster.errors import ClusterError
from p2p_cvx.cluster.reports import Finished, Models
from p2p_cvx.compiler.batch import Batch
from p2p_cvx.compiler.outline import Outline, digest, outline_of
from p2p_cvx.compiler.templates import compile_devices, written
from p2p_cvx.formulation.programs import AgentPrograms
from p2p_cvx.game.game import Game
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.model.calling import is_built_in
from p2p_cvx.model.device import Template
from p2p_cvx.model.time import Horizon, Indices

CHUNK = 250
"""Devices to a task. Compiling them costs about what calling their templates does, and all are audited."""
Tasks = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Runs functions on workers. A text stands in the place of one that killed them."""


def compile_on_workers(
    run: Tasks, devices: Sequence[Template], owners: Sequence[str], time: Horizon
) -> list[Batch]:
    """As `compile_devices`, with outlines where they can be had. If workers fail, raises `ModelsNeeded`."""

    def task(compiler: Callable[..., Any], members: Indices) -> Callable[[], Any]:
        return partial(compiler, [devices[m] for m in members], [owners[m] for m in members], time)

    is_ours = cache(is_built_in)
    theirs = np.flatnonzero([not is_ours(type(device)) for device in devices])
    chunks = np.array_split(theirs, ceil(len(theirs) / CHUNK)) if len(theirs) else []
    try:
        answers = run([task(_outlines, chunk) for chunk in chunks]) if chunks else []
        outlines = [
            replace(outline, members=chunk[outline.members])
            for chunk, answer in zip(chunks, answers, strict=True)
            for outline in answer
        ]
        # A template may read a file or a global that differs there. One device of each class is tried here.
        samples = {type(devices[outline.members[0]]): outline for outline in outlines}.values()
        if any(digest(written(devices[each.members[0]], time)) != each.digests[0] for each in samples):
            raise ModelsNeeded
    except ClusterError:
        raise
    except Exception:  # Compiling here either works or says what is wrong.
        raise ModelsNeeded from None
    rest = np.setdiff1d(np.arange(len(devices)), [m for outline in outlines for m in outline.members])
    here = [replace(batch, members=rest[batch.members]) for batch in task(compile_devices, rest)()]
    return sorted([*outlines, *here], key=lambda batch: batch.members[0])


def _outlines(devices: Sequence[Template], owners: Sequence[str], time: Horizon) -> list[Outline]:
    found = (outline_of(batch, time.steps) for batch in compile_devices(devices, owners, time))
    return [outline for outline in found if outline is not None]


def models_for(shard: Shard, programs: AgentPrograms, game: Game) -> list[Models]:
    """One for each outline in which the shard has a device."""
    models, columns = [], shard.rows(game.players.owner)
    for group, outline in programs.outlines:
        if len(members := shard.rows(group.owners)):
            whole = np.arange(group.columns.start, group.columns.stop).reshape(len(group.owners), -1)
            models.append(
                Models(
                    devices=[group.devices[member] for member in members],
                    owners=shard.own(group.owners[members]),
                    columns=np.searchsorted(columns, whole[members]),
                    elements=outline.elements,
                    digests=[outline.digests[member] for member in members],
                )
            )
    return models


def note_findings(shards: Sequence[Shard], finished: Sequence[Finished], programs: AgentPrograms) -> None:
    """Write what the workers found into the outlines."""
    reports = [iter(each.findings) for each in finished]
    for group, outline in programs.outlines:
        outline.faults.clear()
        for shard, findings in zip(shards, reports, strict=True):
            if len(members := shard.rows(group.owners)):
                outline.step_costs[members] = (found := next(findings)).step_costs
                outline.faults.extend((int(members[member]), fault) for member, fault in found.faults)
