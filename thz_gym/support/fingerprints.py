"""Telling whether a user's code has changed."""

import ast
import hashlib
import logging
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from thz_gym.compiled.fingerprint import instructions_of
from thz_gym.support.importing import (
    OURS,
    file_of,
    find_module,
    find_object,
    imports_of,
    is_installed,
    source_of,
)

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_ACTING = (ast.Call, ast.Attribute, ast.Subscript, ast.NamedExpr, ast.Lambda)
_GROWING = ("append", "extend", "add", "update", "setdefault")


def fingerprint_of(given: Any) -> str:
    """Twelve hex digits that change when a user's code does.

    `given` is a function, class, instance, `partial` or module, or the text that names one:
    "module:name", "file.py:name", or "module:Env-v0" for the module that registers that id.

    The digest covers the file as this process first saw it, the user's files that it imports, and
    bound values. It leaves out paths, comments, docstrings, and the functions, imports and
    constants that the code cannot reach. In a script or a notebook, it covers the function and the
    globals that it reads. Data files that the code opens are not covered.
    """
    if isinstance(given, str):
        module, _, name = given.rpartition(":")
        is_object = all(part.isidentifier() for part in name.split("."))
        given = find_object(given) if is_object else find_module(module)
    return hashlib.sha256(_text_of(given, {}).encode(errors="replace")).hexdigest()[:12]


def _text_of(value: Any, seen: dict[int, Any]) -> str:
    """Text that is the same in every process for the same code and values."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | int | float | complex | str | bytes | None):
        return repr(value)
    if id(value) in seen or isinstance(value, logging.Logger):
        return "again"
    if not isinstance(value, tuple):  # Python shares equal tuples as it likes.
        seen[id(value)] = value
    name = getattr(value, "__qualname__", type(value).__qualname__)
    parts: list[Any]
    if isinstance(value, set | frozenset):
        return str(sorted(_text_of(item, seen) for item in value))
    if isinstance(value, Mapping):
        return str(sorted(_text_of(item, seen) for item in value.items()))
    if isinstance(value, tuple | list):
        name, parts = "", list(value)
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, MethodType):
        parts = [value.__self__]
    elif isinstance(value, ModuleType):
        path = file_of(value)
        return _file_text(path, None) if path else value.__name__
    elif isinstance(value, FunctionType | type):
        parts = _parts_of(value)
    elif hasattr(value, "__wrapped__"):
        parts = [value.__wrapped__]
    elif _is_users(type(value)):
        parts = [type(value), getattr(value, "__dict__", {})]
    else:  # The private attributes of a library's object are mostly caches and handles.
        fields = getattr(value, "__dict__", {})
        parts = [{key: x for key, x in fields.items() if not key.startswith("_")}]
    return f"{name}({', '.join(_text_of(part, seen) for part in parts)})"


def _parts_of(defined: FunctionType | type) -> list[Any]:
    """What the behaviour of a function or a class depends on."""
    path, in_script = file_of(sys.modules.get(defined.__module__)), _is_script(defined)
    top = defined.__qualname__.partition(".")[0]
    parts: list[Any] = [_file_text(path, top) if path else in_script or defined.__module__]
    if isinstance(defined, type):
        members = {key: x for key, x in vars(defined).items() if callable(x) or key[0] != "_"}
        return [*parts, members, defined.__bases__] if in_script else parts
    steps = list(instructions_of(defined.__code__))
    state = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    state |= {str(step.argval) for step, after in pairwise(steps) if after.argval in _GROWING}
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    read = {name: x for name, x in defined.__globals__.items() if name in names}
    if in_script:
        parts.append([(s.opname, s.argval) for s in steps if not isinstance(s.argval, CodeType)])
        read = {name: x for name, x in read.items() if not _is_library(x)}
    else:  # The file covers the rest, but a program may have set these since.
        read = {name: x for name, x in read.items() if path and isinstance(x, int | float)}
    for name, cell in zip(defined.__code__.co_freevars, defined.__closure__ or (), strict=True):
        with suppress(ValueError):
            read[name] = cell.cell_contents
    values = {name: x for name, x in read.items() if name not in state}
    return [*parts, values, defined.__defaults__, defined.__kwdefaults__]


def _is_users(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return _is_script(kind) or (file_of(module) is not None and not _is_library(kind))


def _is_script(defined: FunctionType | type) -> bool:
    return defined.__module__ == "__main__" or defined.__module__ not in sys.modules


def _is_library(value: Any) -> bool:
    """A new release of a library is recorded by its version, and is no change to a user's code."""
    if not isinstance(value, ModuleType | FunctionType | type):
        return False
    path = file_of(value if isinstance(value, ModuleType) else sys.modules.get(value.__module__))
    return path is not None and is_installed(path)


def _file_text(path: Path, name: str | None) -> str:
    """The part of a file that `name` can reach, and the whole of the user's files that it needs."""
    texts, waiting, done = [], [(path, name)], {path}
    while waiting:
        file, wanted = waiting.pop()
        tree = _reachable(source_of(file), wanted)
        texts.append(_dump(tree))
        for level, imported in imports_of(tree):
            place = file.parents[max(level - 1, 0)].joinpath(*imported.split("."))
            near = (p for p in (place.with_suffix(".py"), place / "__init__.py") if p.is_file())
            found = next(near, None if level else file_of(sys.modules.get(imported)))
            is_ours = imported.partition(".")[0] in OURS
            if found and found not in done and not (is_ours or is_installed(found)):
                done.add(found)
                waiting.append((found, None))
    return "\n".join(texts)


@cache
def _reachable(source: bytes, name: str | None) -> ast.Module:
    """Without the `__main__` block, and with only those definitions that `name` may use."""
    body = [
        node
        for node in ast.parse(source).body
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'")
    ]
    optional = [node for node in body if name and _names_bound_by(node)]
    while True:
        kept = ast.Module([node for node in body if node not in optional], [])
        used = {name} | {node.id for node in ast.walk(kept) if isinstance(node, ast.Name)}
        if not any(used & _names_bound_by(node) for node in optional):
            return kept
        optional = [node for node in optional if not used & _names_bound_by(node)]


def _names_bound_by(node: ast.stmt) -> set[str]:
    """Those of a statement that does nothing else. Any other statement gives none."""
    if isinstance(node, _DEFINITIONS):
        return set() if node.decorator_list else {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom):
        names = {(alias.asname or alias.name).partition(".")[0] for alias in node.names}
        return set() if "*" in names else names
    if isinstance(node, ast.Assign) and not any(isinstance(x, _ACTING) for x in ast.walk(node)):
        return {
            x.id for target in node.targets for x in ast.walk(target) if isinstance(x, ast.Name)
        }
    return set()


def _dump(node: Any) -> str:
    """Like `ast.dump`, but without docstrings, and the same on every version of Python."""
    if isinstance(node, list):
        return " ".join(filter(None, map(_dump, node)))
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return "" if node is None else repr(node)
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return ""
    fields = [f"{key}={text}" for key, value in ast.iter_fields(node) if (text := _dump(value))]
    return f"{type(node).__name__}({', '.join(fields)})"
