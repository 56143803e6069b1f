"""The generate and simulate commands."""

import typer

commands = typer.Typer()
