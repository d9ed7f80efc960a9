"""A user's code: finding it from its name, and telling whether it has changed."""

import ast
import dis
import hashlib
import importlib
import importlib.util
import logging
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial, reduce
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from thz_gym.errors import InputError, warn
from thz_gym.parameters import unknown_name

_OURS = ("thz_gym", "pdd_agent", "thz_bench")
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_GROWING = ("append", "extend", "add", "update", "setdefault")

_loaded: dict[Path, ModuleType] = {}
_sources: dict[Path, bytes] = {}


def find_module(name: str) -> ModuleType:
    """Import `package.module` or `folder/file.py`. The current folder is searched first.

    A file always gives its own module, even if another file or a library has the same name.
    """
    if name.endswith(".py"):
        if not Path(name).is_file():
            raise InputError(f"There is no file {name}.")
        return _module_at(Path(name).resolve())
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is not a module's name. Give one like my_file or my_file.py.")
    top, folder = name.partition(".")[0], Path.cwd()
    if name == top and top != "__main__" and (folder / f"{top}.py").is_file():
        return _module_at((folder / f"{top}.py").resolve())
    importlib.invalidate_caches()
    try:
        if top in _OURS or not (folder / top).is_dir():
            return importlib.import_module(name)
        _refuse_clash(top, folder, name)
        with _searching(folder):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"There is no module {name!r} in the current folder or on Python's path. Run the "
            f"command where {name.replace('.', '/')}.py is."
        ) from None


def find_object(target: str) -> Any:
    """What `module:name` or `folder/file.py:name` stands for."""
    module_name, colon, name = target.rpartition(":")
    if not colon:
        raise InputError(f"{target!r} names no function. Give module:name, like my_file:{target}.")
    module = find_module(module_name)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(unknown_name(f"callable of {module_name}", name, known)) from None


def fingerprint_of(given: Any) -> str:
    """Twelve hex digits that change when a user's code does.

    `given` is a function, class, instance, `partial` or module, or the text that names one:
    "module:name", "file.py:name", or "module:Env-v0" for the module that registers that id.

    The digest covers the file as this process first saw it, the user's files that it imports, and
    bound values. It leaves out paths, comments, docstrings and functions that the code cannot
    reach. In a script or a notebook, it covers the function and the globals that it reads. Data
    files that the code opens are not covered.
    """
    if isinstance(given, str):
        module, _, name = given.rpartition(":")
        is_object = all(part.isidentifier() for part in name.split("."))
        given = find_object(given) if is_object else find_module(module)
    return hashlib.sha256(_describe(given, {}).encode(errors="replace")).hexdigest()[:12]


def _module_at(path: Path) -> ModuleType:
    if path not in _loaded or sys.modules.get(_loaded[path].__name__) is not _loaded[path]:
        _loaded[path] = _load(path)
    elif path.read_bytes() != _source_of(path):
        _warn_of_edit(path)
    return _loaded[path]


@cache
def _warn_of_edit(path: Path) -> None:
    warn(f"{path} has changed, but its old code is still in use. Restart Python to load it.")


def _load(path: Path) -> ModuleType:
    """Under the file's own name if that is free, so that other processes can unpickle its code."""
    importlib.invalidate_caches()
    name = path.stem
    if not name.isidentifier() or _place_of(name) not in (None, path):
        digest = hashlib.sha256(bytes(path)).hexdigest()[:8]
        name = f"{re.sub(r'[^A-Za-z0-9]', '_', name)}_{digest}"
    elif name in sys.modules:
        _source_of(path)
        return sys.modules[name]
    _sources[path] = path.read_bytes()
    tree = ast.parse(_sources[path], path)
    for _, imported in _imports_of(tree):
        _refuse_clash(imported.partition(".")[0], path.parent, path.name)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        with _searching(path.parent):  # Not from cached bytecode, which can miss a quick edit.
            exec(compile(tree, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _place_of(name: str) -> Path | None:
    """The file that `import name` gives, some other path if it has none, or None if it fails."""
    if name in sys.modules:
        return Path(getattr(sys.modules[name], "__file__", None) or "").resolve()
    spec = importlib.util.find_spec(name)
    return None if spec is None else Path(spec.origin or "").resolve()


def _refuse_clash(name: str, folder: Path, importer: str) -> None:
    """Python keeps one module of a name, so the one in `folder` would be passed over in silence."""
    held = _file_of(sys.modules.get(name))
    for own in (folder / f"{name}.py", folder / name / "__init__.py"):
        if held and not _is_installed(held) and own.is_file() and own.resolve() != held:
            raise InputError(
                f"{importer} needs {own}, but the name {name!r} already stands for {held}. "
                "Rename one of the two."
            )


@contextmanager
def _searching(folder: Path) -> Iterator[None]:
    """Search `folder` first for now. Later it comes last, so that its files hide no library."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def _source_of(path: Path) -> bytes:
    """As this process first saw it."""
    if path not in _sources:
        _sources[path] = path.read_bytes()
    return _sources[path]


def _file_of(module: ModuleType | None) -> Path | None:
    """The source of a module, unless it is a script, one of ours or one of Python's."""
    file = getattr(module, "__file__", None)
    if module is None or not file or module.__name__.partition(".")[0] in (*_OURS, "__main__"):
        return None
    path = Path(file).resolve()
    is_python = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    known = path in _sources or (path.suffix == ".py" and path.is_file())
    return path if known and (_is_installed(path) or not is_python) else None


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _imports_of(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """The leading dots and the name of all that the code imports. Some names are no modules."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [node.module] if node.module else []
            names = [*base, *(".".join([*base, alias.name]) for alias in node.names)]
            yield from ((node.level, name) for name in names)


def _describe(value: Any, seen: dict[int, Any]) -> str:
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
        return str(sorted(_describe(item, seen) for item in value))
    if isinstance(value, Mapping):
        return str(sorted(_describe(item, seen) for item in value.items()))
    if isinstance(value, tuple | list):
        name, parts = "", list(value)
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, MethodType):
        parts = [value.__self__]
    elif isinstance(value, ModuleType):
        path = _file_of(value)
        return _describe_file(path, None) if path else value.__name__
    elif isinstance(value, FunctionType | type):
        parts = _parts_of(value)
    elif hasattr(value, "__wrapped__"):
        parts = [value.__wrapped__]
    elif _is_users(type(value)):
        parts = [type(value), getattr(value, "__dict__", {})]
    else:  # The private attributes of a library's object are mostly caches and handles.
        fields = getattr(value, "__dict__", {})
        parts = [{key: x for key, x in fields.items() if not key.startswith("_")}]
    return f"{name}({', '.join(_describe(part, seen) for part in parts)})"


def _parts_of(defined: FunctionType | type) -> list[Any]:
    """What the behaviour of a function or a class depends on."""
    path, in_script = _file_of(sys.modules.get(defined.__module__)), _is_script(defined)
    top = defined.__qualname__.partition(".")[0]
    parts: list[Any] = [_describe_file(path, top) if path else in_script or defined.__module__]
    if isinstance(defined, type):
        members = {key: x for key, x in vars(defined).items() if callable(x) or key[0] != "_"}
        return [*parts, members, defined.__bases__] if in_script else parts
    steps = list(_instructions(defined.__code__))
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
    return _is_script(kind) or (_file_of(module) is not None and not _is_library(kind))


def _is_script(defined: FunctionType | type) -> bool:
    return defined.__module__ == "__main__" or defined.__module__ not in sys.modules


def _is_library(value: Any) -> bool:
    """A new release of a library is recorded by its version, and is no change to a user's code."""
    if not isinstance(value, ModuleType | FunctionType | type):
        return False
    path = _file_of(value if isinstance(value, ModuleType) else sys.modules.get(value.__module__))
    return path is not None and _is_installed(path)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def _describe_file(path: Path, name: str | None) -> str:
    """The part of a file that `name` can reach, and the whole of the user's files that it needs."""
    texts, waiting, done = [], [(path, name)], {path}
    while waiting:
        file, wanted = waiting.pop()
        tree = _reachable(_source_of(file), wanted)
        texts.append(_dump(tree))
        for level, imported in _imports_of(tree):
            place = file.parents[max(level - 1, 0)].joinpath(*imported.split("."))
            near = (p for p in (place.with_suffix(".py"), place / "__init__.py") if p.is_file())
            found = next(near, None if level else _file_of(sys.modules.get(imported)))
            is_ours = imported.partition(".")[0] in _OURS
            if found and found not in done and not (is_ours or _is_installed(found)):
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
    optional = [n for n in body if name and isinstance(n, _DEFINITIONS) and not n.decorator_list]
    while True:
        kept = ast.Module([node for node in body if node not in optional], [])
        used = {name} | {node.id for node in ast.walk(kept) if isinstance(node, ast.Name)}
        if not any(node.name in used for node in optional):
            return kept
        optional = [node for node in optional if node.name not in used]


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
