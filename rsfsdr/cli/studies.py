"""The predict, study and design commands."""

import typer

commands = typer.Typer()
