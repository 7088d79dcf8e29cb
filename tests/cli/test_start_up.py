"""The help and the commands that call the API start quickly, since they load no large library."""

import json
import os
import subprocess

import click
import pytest
from click.testing import CliRunner

from app.cli.main import COMMANDS, commands
from tests.support.service import at, planner_body
from tests.support.shared import SKYMUSTER

SLOW = {"alembic", "fastapi", "numpy", "openpyxl", "ortools", "pyproj", "scipy", "shapely"}
SLOW |= {"skyfield", "sqlalchemy", "uvicorn", "app.service", "app.simulation", "app.store"}


def modules_loaded(arguments, stdin="", **env):
    env = os.environ | env | {"PYTHONPROFILEIMPORTTIME": "1", "no_proxy": "127.0.0.1"}
    command = [SKYMUSTER, *arguments.split()]
    done = subprocess.run(command, input=stdin, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr[-500:]
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    return loaded


@pytest.mark.parametrize("name", ["", "submit", "status", "odds", "cancel", "planners", "keys"])
def test_help_loads_no_large_library(name):
    assert modules_loaded(f"{name} --help") & SLOW == set()


def test_a_client_loads_no_large_library_as_it_runs(quick):
    url = str(quick.http.base_url)
    user = quick.user("ana")
    for key, arguments, stdin in [
        (quick.key, "planners add -", json.dumps(planner_body())),
        (quick.key, "planners list", ""),
        (quick.key, "keys create --name eve", ""),
        (user.key, f"submit - --end {at(5)} --tags a", "lat,lon\n1,2"),
        (user.key, f"odds --file - --end {at(5)}", "lat,lon\n1,2"),
        (user.key, "status", ""),
        (user.key, "cancel --tag a", ""),
    ]:
        loaded = modules_loaded(arguments, stdin, SKYMUSTER_URL=url, SKYMUSTER_KEY=key)
        assert loaded & SLOW == set(), arguments


def test_the_list_of_commands_gives_the_first_sentence_of_each_ones_help():
    listed = CliRunner().invoke(commands, ["--help"], terminal_width=250).stdout
    rows = [line.split(None, 1) for line in listed.partition("Commands:\n")[2].splitlines()]
    context = click.Context(commands)
    assert rows == [
        [name, commands.get_command(context, name).get_short_help_str(200)] for name in COMMANDS
    ]
