"""The exit statuses that the commands set. Typer gives 2 for a malformed flag, and a signal adds 128."""

FAILED = 1
DAMAGED = 1
UNFINISHED = 3
