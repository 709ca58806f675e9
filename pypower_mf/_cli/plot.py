"""The command `plot`."""

from __future__ import annotations

from .shared import Parser


def add_commands(parser: Parser) -> None:
    pass
