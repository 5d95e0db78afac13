"""The commands. Exit status: 0 cleared, 1 not cleared, 2 bad input or usage."""

from typing import Annotated

from typer import Exit, Option, Typer

import p2p_cvx as p2p
from p2p_cvx.cli.commands.clearing import clear, demo, simulate
from p2p_cvx.cli.commands.files import check, example
from p2p_cvx.cli.commands.importing import import_
from p2p_cvx.cli.commands.scenarios import scenarios
from p2p_cvx.cli.commands.studies import compare, share
from p2p_cvx.cli.terminal import say

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.info.context_settings = {"help_option_names": ["-h", "--help"]}


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"p2p-cvx {p2p.__version__}")
        raise Exit


@app.callback()
def root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Clear peer-to-peer energy markets. Exit status: 0 cleared, 1 not cleared, 2 bad input."""


for command in demo, example, import_, check, clear, compare, simulate, scenarios, share:
    app.command(command.__name__.rstrip("_"))(command)
