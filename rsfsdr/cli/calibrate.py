"""The calibrate command."""

import typer

commands = typer.Typer()
