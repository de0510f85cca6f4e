"""Commands that explain and verify results."""

import typer


def register(app: typer.Typer) -> None:
    pass
