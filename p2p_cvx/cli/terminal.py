"""Printing, and the exit statuses."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text
from typer import Exit

from p2p_cvx.model.wording import counted

NOT_CLEARED, BAD_INPUT, INTERNAL_ERROR, INTERRUPTED = 1, 2, 70, 130


def text(content: object, style: str = "") -> Text:
    """Users' words as plain text: no markup, no terminal codes, nothing that the stream cannot encode."""
    shown = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], str(content))
    encoding = sys.stdout.encoding or "utf-8"
    return Text(shown.encode(encoding, "replace").decode(encoding), style)


def say(*parts: Text | str, error: bool = False) -> None:
    """One line, which is left to the terminal to wrap, so that paths can be copied and lines searched."""
    line = Text.assemble(*(text(part) if isinstance(part, str) else part for part in parts))
    Console(stderr=error, soft_wrap=True).print(line)


def on_terminal() -> bool:
    return sys.stderr.isatty()


@contextmanager
def explained() -> Iterator[None]:
    """Show the package's notes, and end on bad input with its problems and status 2."""
    from p2p_cvx.model.errors import MarketError

    log, notes = logging.getLogger("p2p_cvx"), _Notes(logging.WARNING)
    log.addHandler(notes)
    try:
        yield
    except MarketError as error:
        for problem in error.problems:
            place = [text(problem.where, "bold"), text(": ")] if problem.where else []
            say(text("error: ", "bold red"), *place, problem.message, error=True)
        if len(error.problems) > 1:
            say(counted(len(error.problems), "problem"), error=True)
        raise Exit(BAD_INPUT) from None
    except BrokenPipeError:
        raise
    except (OSError, MemoryError) as error:
        say(text("error: ", "bold red"), str(error) or "the market does not fit into memory", error=True)
        raise Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("interrupted", error=True)
        raise Exit(INTERRUPTED) from None
    finally:
        log.removeHandler(notes)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(text("note: ", "yellow"), record.getMessage(), error=True)
