"""Limits on what is read, far above any real case."""

MOST_BYTES = 256 * 2**20
"""Of a file, and of the contents of a compressed one."""
MOST_NESTING = 32
"""Brackets in brackets, blocks in blocks, containers in containers."""
MOST_CELLS = 20_000_000
"""Of one array that a file computes rather than spells out."""
MOST_WORK = 100_000_000
"""Cells that all the statements of one file may compute or copy."""
