"""Every public function, class and command with its parameters. Run it to renew signatures.txt."""

import inspect
from pathlib import Path

from typer.main import get_command

import p2p_cvx as p2p
from p2p_cvx.cli import app
from p2p_cvx.plots.accessor import Plots

FILE = Path(__file__).with_suffix(".txt")
HANDED_OUT = {"Certificate", "Comparison", "Game", "Ports", "Problem", "Result", "Round", "Sweep"}
HANDED_OUT |= {"Flows", "ScenarioPlan"}
"""Users read these, and never build one."""


def signatures():
    for module in (p2p, p2p.examples, p2p.feeders, p2p.methods):
        for name in sorted(module.__all__):
            thing = getattr(module, name)
            if name in HANDED_OUT:
                yield f"{name}: {' '.join(_attributes(thing))}" if name != "Game" else name
            elif inspect.isfunction(thing) or (inspect.isclass(thing) and "__init__" in vars(thing)):
                yield f"{name}{_parameters(thing)}"
    for name, method in vars(Plots).items():
        if not name.startswith("_"):
            yield f"plot.{name}{_parameters(method)}"
    for name, command in get_command(app).commands.items():
        flags = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
        yield f"p2p-cvx {name} {' '.join(flags)}"


def _parameters(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return inspect.Signature(bare)


def _attributes(cls):
    return sorted(name for name in {*inspect.get_annotations(cls), *vars(cls)} if not name.startswith("_"))


if __name__ == "__main__":
    FILE.write_text("\n".join(signatures()) + "\n", encoding="utf-8")
