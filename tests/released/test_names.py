"""Every Python name that was released still imports, and takes the arguments that it took."""

import json
from importlib import import_module

import pytest

from tests.released.names import RELEASED, arguments, fields

MODULES = json.loads(RELEASED.read_text())


def is_positional(argument):
    return not argument.startswith("*") and argument != "..."


def broken_calls(released, present):
    """Why a call that the released arguments allow may fail with the present ones."""
    before, now = released.split(), present.split()
    order = [[each.strip("=") for each in own if is_positional(each)] for own in (before, now)]
    if order[1][: len(order[0])] != order[0]:
        yield "the arguments changed their names or their order"
    optional = [{each.strip("*=") or each: "=" in each for each in own} for own in (before, now)]
    for name in optional[0].keys() - optional[1].keys():
        yield f"{name} is gone"
    for name, has_default in optional[1].items():
        if not has_default and optional[0].get(name, name not in ("...", "**")):
            yield f"{name} is now required"


def test_every_released_name_imports_and_takes_its_old_arguments():
    broken = []
    for module, names in MODULES.items():
        for name, released in names.items():
            *classes, last = name.split(".")
            owner = import_module(module)
            owner = getattr(owner, classes[0], None) if classes else owner
            if not hasattr(owner, last) and not (classes and owner and last in fields(owner)):
                broken.append(f"{module}.{name} is gone")
            elif released is not None:
                faults = broken_calls(released, arguments(getattr(owner, last)))
                broken += [f"{module}.{name}: {fault}" for fault in faults]
    assert broken == []


@pytest.mark.parametrize(
    ("present", "breaks"),
    [
        ("a b= *c", False),
        ("a= b= d= *c *e=", False),
        ("b a= *c", True),
        ("a renamed= *c", True),
        ("a b *c", True),
        ("a b=", True),
        ("a b= *c *d", True),
    ],
)
def test_a_change_that_breaks_a_call_is_noticed(present, breaks):
    assert any(broken_calls("a b= *c", present)) == breaks
