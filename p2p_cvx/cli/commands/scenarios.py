"""The command that decides under uncertainty."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import p2p_cvx as p2p
from p2p_cvx.cli import options as o
from p2p_cvx.cli.terminal import NOT_CLEARED, explained, on_terminal


def scenarios(
    folder: Annotated[Path, Argument(help="A folder of market folders, or one market to take days from.")],
    out: Annotated[Path, Option(metavar="DIR", help="A new folder for the plan.")],
    models: o.Models = None,
    ahead: Annotated[
        list[str] | None,
        o.option(
            "Scenarios", "trades, sizes or DEVICE.VARIABLE; repeat it. Else trades and sizes.", metavar="A"
        ),
    ] = None,
    days: Annotated[
        int | None, o.option("Scenarios", "Draw so many days of one market.", metavar="N", min=1)
    ] = None,
    seed: Annotated[int, o.option("Scenarios", "Of that draw.", metavar="N", min=0)] = 0,
    typical_days: Annotated[
        int | None,
        o.option("Scenarios", "Take so many typical days; only sizes are ahead.", metavar="N", min=1),
    ] = None,
    values: Annotated[
        bool,
        o.option("Scenarios", "Also find the value of the stochastic solution and of perfect information."),
    ] = True,
    method: o.Method = "admm",
    concept: o.Concept = o.ConceptName.nash,
    tolerance: o.Tolerance = None,
    max_rounds: o.MaxRounds = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Decide trades and sizes ahead of several scenarios, and let all else adapt."""
    with explained():
        from p2p_cvx.cli import jobs, summary
        from p2p_cvx.cli.models import load_models
        from p2p_cvx.io.results.plans import write_plan

        jobs.check_is_new(out.expanduser())
        jobs.check_usage(out, method, workers, scheduler)
        markets, probabilities = jobs.scenarios_in(folder, load_models(models), days, seed, typical_days)
        plan = p2p.clear_scenarios(
            markets,
            probabilities,
            method,
            ahead=ahead or (["sizes"] if typical_days else ["trades", "sizes"]),
            concept=concept.value,
            tolerance=tolerance,
            max_rounds=max_rounds,
            progress=on_terminal(),
            workers=workers,
            scheduler=scheduler,
        )
        names = ("value_of_stochastic_solution", "value_of_perfect_information")
        figures = {name: getattr(plan, name) for name in names if values and plan.converged}
        write_plan(plan, out, figures)
        summary.print_plan(plan, next(iter(markets.values())), figures, out)
        if not plan.converged:
            raise Exit(NOT_CLEARED)
