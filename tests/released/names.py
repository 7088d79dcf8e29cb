"""Lists the public names of `app`, as `tests/released_names.json` holds those of commit 99a9abc."""

import ast
import inspect
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

import app

RELEASED = Path(__file__).parents[1] / "released_names.json"


def arguments(thing):
    """In order. `*` marks one that must be named, and `=` one that may be left out."""
    variable = {inspect.Parameter.VAR_POSITIONAL: "...", inspect.Parameter.VAR_KEYWORD: "**"}
    return " ".join(
        variable.get(each.kind)
        or "*" * (each.kind is each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
        for name, each in inspect.signature(thing).parameters.items()
    )


def fields(cls):
    """The attributes that instances have, and their class may not."""
    found = set(cls.__dataclass_fields__) if is_dataclass(cls) else set()
    found |= set(getattr(cls, "model_fields", ()))
    for base in cls.__mro__:
        start = inspect.unwrap(vars(base).get("__init__", object.__init__))
        if inspect.isfunction(start) and "app" in Path(start.__code__.co_filename).parts:
            found |= _assigned_to_self(start)
    return {name for name in found if not name.startswith("_")}


def _assigned_to_self(function):
    nodes = ast.walk(ast.parse("if True:\n" + inspect.getsource(function)))
    return {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if getattr(node.value, "id", None) == "self"
    }


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = (each for target in targets for each in ast.walk(target))
            yield from ((each.id, node) for each in names if isinstance(each, ast.Name))
        elif isinstance(node, ast.ImportFrom):
            yield from ((each.name, node) for each in node.names if each.asname == each.name)


def _names(owner, body, prefix=""):
    for name, node in _defined(body):
        if name.startswith("_") or name == "model_config":
            continue
        thing = getattr(owner, name, None)
        is_function = inspect.isfunction(thing) or inspect.ismethod(thing)
        is_cached = hasattr(thing, "cache_info")
        yield prefix + name, arguments(thing) if is_function or is_cached else None
        if isinstance(node, ast.ClassDef):
            start = inspect.isfunction(thing.__init__) or hasattr(thing, "_fields")
            if start and not issubclass(thing, BaseModel | Enum):
                yield name, arguments(thing)
            yield from ((f"{name}.{field}", None) for field in sorted(fields(thing)))
            yield from _names(thing, node.body, f"{name}.")


def public_names():
    """By module and name, the arguments of what can be called, and None for the rest."""
    root, found = Path(app.__file__).parent, {}
    for path in sorted(root.rglob("*.py")):
        parts = path.relative_to(root.parent).with_suffix("").parts
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        if not any(part.startswith("_") for part in parts):
            module = import_module(".".join(parts))
            found[module.__name__] = dict(_names(module, ast.parse(path.read_text()).body))
    return found
