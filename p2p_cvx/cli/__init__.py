"""The command `p2p-cvx`. Its modules import the rest of the package late, so that --help is quick."""

from p2p_cvx.cli.commands import app


def main() -> None:
    app(prog_name="p2p-cvx")
