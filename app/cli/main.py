"""The entry point. Each command is a module, imported only when it is run."""

import importlib
import sys

import click

from ..domain.errors import Refusal

COMMANDS = (
    "serve",
    "copy-database",
    "openapi",
    "demo",
    "submit",
    "status",
    "odds",
    "cancel",
    "planners",
    "keys",
    "passes",
    "solve",
    "simulate",
    "experiment",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = importlib.import_module(f".{cmd_name.replace('-', '_')}", __package__)
        command: click.Command = module.command
        return command


@click.group(cls=_Commands)
@click.version_option(package_name="skymuster")
def commands() -> None:
    """Skymuster, a coordination planner for Earth observation."""


def main() -> None:
    try:
        commands(prog_name="skymuster")
    except (Refusal, OSError) as error:
        sys.exit(f"Error: {error}")
