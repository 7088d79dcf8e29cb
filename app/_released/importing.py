"""The import hook that makes the old names in `moved.py` and `renamed.py` work.

The rest of the code never mentions an old name, and mypy, which cannot see them, holds it to that.
"""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from .moved import MOVED
from .renamed import ARGUMENTS, MEMBERS, NAMES

_unpatched: dict[tuple[str, str], Any] = {}
"""What each old name stood for before it was assigned to, by module and name."""


class OldNames:
    """A finder for `sys.meta_path`. It answers only for the modules that the tables name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, _MovedLoader(name, ""))
        if name not in NAMES and name not in MEMBERS and name not in ARGUMENTS:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin is not None:
            spec.loader = _RenamedLoader(name, spec.origin)
        return spec


class _MovedLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _RenamedLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if module.__name__ in NAMES:
            module.__class__ = _ModuleWithOldNames
        for class_name, members in MEMBERS.get(module.__name__, {}).items():
            for old, new in members.items():
                setattr(getattr(module, class_name), old, _old_member(new))
        for function_name, arguments in ARGUMENTS.get(module.__name__, {}).items():
            class_name, _, name = function_name.rpartition(".")
            owner = getattr(module, class_name) if class_name else module
            found = inspect.getattr_static(owner, name)
            if isinstance(found, classmethod):
                setattr(owner, name, classmethod(_taking_old(found.__func__, arguments)))
            else:
                setattr(owner, name, _taking_old(found, arguments))


class _ModuleWithOldNames(ModuleType):
    """A module in which reading or patching an old name reaches the present one."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [each for each in (*vars(self), *NAMES[self.__name__]) if each[0] != "_"]
        if name not in NAMES[self.__name__]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(*self._present(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in NAMES[self.__name__]:
            _unpatched.setdefault((self.__name__, name), getattr(self, name))
        ModuleType.__setattr__(*self._present(name), value)

    def __delattr__(self, name: str) -> None:
        # Test libraries undo a patch by deleting it, which must not take the present name away.
        if (self.__name__, name) in _unpatched:
            ModuleType.__setattr__(*self._present(name), _unpatched.pop((self.__name__, name)))
        else:
            super().__delattr__(name)

    def _present(self, name: str) -> tuple[ModuleType, str]:
        module, _, new = NAMES[self.__name__].get(name, name).rpartition(":")
        return import_module(module) if module else self, new


def _old_member(new: str) -> Any:
    """Return a descriptor that stands for a field or a method, or for `module:function`."""
    module, _, name = new.rpartition(":")

    class OldMember:
        def __get__(self, instance: object, owner: type) -> Any:
            if module:
                return getattr(import_module(module), name).__get__(instance, owner)
            return getattr(owner, new, self) if instance is None else getattr(instance, new)

        def __set__(self, instance: object, value: Any) -> None:
            setattr(instance, new, value)

    return OldMember()


def _taking_old(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    """Wrap a function to take its arguments by either name. Its signature shows the old ones."""

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        for old in renamed.keys() & named.keys():
            named[renamed[old]] = named.pop(old)
        return function(*arguments, **named)

    signature, old_of = inspect.signature(function), {new: old for old, new in renamed.items()}
    shown = [p.replace(name=old_of.get(p.name, p.name)) for p in signature.parameters.values()]
    vars(call)["__signature__"] = signature.replace(parameters=shown)
    return call
