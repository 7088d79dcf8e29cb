"""The `skymuster openapi` command, which prints the description of the API."""

import json

import click

from ..api.application import bare_app


@click.command("openapi")
def command() -> None:
    """Print the OpenAPI document."""
    click.echo(json.dumps(bare_app().openapi(), indent=1))
