"""Text for the terminal."""

import click


def say(message: str) -> None:
    """Write one line to standard error."""
    click.echo(printable(" ".join(message.split())), err=True)


def printable(text: str) -> str:
    """Control characters in a file's names must not reach the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
