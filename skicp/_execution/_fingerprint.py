"""A hash of data and of the user's code, which is the same in every process.

A pickle only names a function or a class. Here, that is enough for an installed library, with its
version. The user's own code counts with all it refers to: defaults, closures, globals and class
attributes. What it reads from a file or imports while it runs cannot be seen.
"""

import copyreg
import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
# Python's own notes in a class, some of which appear only once an instance has been copied.
_BOOKKEEPING = ("__", "_abc_")


def fingerprint(value: Any) -> str:
    """32 hexadecimal digits, or the error of a part that cannot be pickled."""
    return _digest(value, {}).hex()[:32]


def _digest(value: Any, seen: dict[int, tuple[Any, bytes]]) -> bytes:
    if type(value) in _PLAIN:
        return hashlib.sha256(repr(value).encode()).digest()
    if id(value) not in seen:
        # Holding the value keeps its id from being reused. A cycle meets this placeholder.
        seen[id(value)] = value, _digest(len(seen), seen)
        digest = hashlib.sha256(type(value).__qualname__.encode())
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            digest.update(repr((value.dtype, value.shape)).encode())
            digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        elif type(value) in (set, frozenset):  # their order changes from process to process
            digest.update(b"".join(sorted(_digest(item, dict(seen)) for item in value)))
        else:
            digest.update(b"".join(_digest(part, seen) for part in _parts(value)))
        seen[id(value)] = value, digest.digest()
    return seen[id(value)][1]


def _parts(value: Any) -> Any:
    """The values that make up `value`."""
    if type(value) in (list, tuple):
        return value
    if type(value) is dict:
        return value.items()
    if isinstance(value, ModuleType):
        return value.__name__, _library_version(value.__name__)
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        return value.co_code, value.co_exceptiontable, value.co_names, value.co_consts, arguments
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return (value.func,)
    reduce = copyreg.dispatch_table.get(type(value))
    recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(recipe, str):  # a compiled function, or one behind functools.cache
        module = getattr(value, "__module__", None) or type(value).__module__
        return module, recipe, _library_version(module) or getattr(value, "__wrapped__", None)
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _function_parts(function: FunctionType) -> Any:
    # Not __module__, which a decorator copies from the function that it wraps.
    module, code = function.__globals__.get("__name__", ""), function.__code__
    version = _library_version(module)
    if version and _library_version(function.__module__ or "") and _is_importable(function):
        return function.__module__, function.__qualname__, version
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    own = code, function.__defaults__, function.__kwdefaults__, closure
    if version:
        return own, version
    names = sorted(set(_names(code)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    return own, vars(function), used, list(_attributes([*used.values(), *closure], names, set()))


def _is_importable(function: FunctionType) -> bool:
    owner = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        owner = getattr(owner, name, None)
    return owner is function


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _attributes(values: list[Any], names: list[str], visited: set[str]) -> Iterator[Any]:
    """What code with these names can reach through the user's modules, as in `settings.cutoff`."""
    for module in values:
        if not isinstance(module, ModuleType) or module.__name__ in visited:
            continue
        visited.add(module.__name__)
        if not _library_version(module.__name__):
            used = {name: vars(module)[name] for name in names if name in vars(module)}
            yield used
            yield from _attributes(list(used.values()), names, visited)


def _class_parts(cls: type) -> Any:
    if version := _library_version(cls.__module__):
        return cls.__module__, cls.__qualname__, version
    members = {
        name: member
        for name, member in sorted(vars(cls).items())
        if isinstance(member, FunctionType | staticmethod | classmethod)
        or not name.startswith(_BOOKKEEPING)
    }
    return cls.__qualname__, cls.__bases__, members


def _library_version(module: str) -> str | None:
    """None for the user's own code, which changes without a new version."""
    name = module.partition(".")[0]
    if name in sys.stdlib_module_names:
        return sys.version
    package = sys.modules.get(name)
    path = getattr(package, "__file__", None) or ""
    is_installed = "site-packages" in path or "dist-packages" in path
    if name == "skicp" or (is_installed and name != "__main__"):
        return str(getattr(package, "__version__", None) or os.path.getmtime(path))
    return None
