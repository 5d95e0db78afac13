"""The command `p2p-cvx`. Its modules import the rest of the package late, so that --help is quick."""

import traceback

from p2p_cvx.cli.commands import app
from p2p_cvx.cli.terminal import INTERNAL_ERROR


def main() -> None:
    try:
        app(prog_name="p2p-cvx")
    except Exception:
        # Python's own status would be 1, which says that the market does not clear.
        traceback.print_exc()
        raise SystemExit(INTERNAL_ERROR) from None
