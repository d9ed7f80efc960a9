"""Finding a user's module or function from its name."""

import ast
import hashlib
import importlib
import importlib.util
import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from thz_gym.support.messages import InputError, unknown_name, warn

OURS = ("thz_gym", "pdd_agent", "thz_bench")

_LONGEST_MESSAGE = 500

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
        if top in OURS or not (folder / top).is_dir():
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


def _module_at(path: Path) -> ModuleType:
    if path not in _loaded or sys.modules.get(_loaded[path].__name__) is not _loaded[path]:
        _loaded[path] = _load(path)
    elif path.read_bytes() != source_of(path):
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
        source_of(path)
        return sys.modules[name]
    _sources[path] = path.read_bytes()
    tree = ast.parse(_sources[path], path)
    for _, imported in imports_of(tree):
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
    held = file_of(sys.modules.get(name))
    for own in (folder / f"{name}.py", folder / name / "__init__.py"):
        if held and not is_installed(held) and own.is_file() and own.resolve() != held:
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


def source_of(path: Path) -> bytes:
    """A file's content, as this process first saw it."""
    if path not in _sources:
        _sources[path] = path.read_bytes()
    return _sources[path]


def file_of(module: ModuleType | None) -> Path | None:
    """The source of a module, unless it is a script, one of ours or one of Python's."""
    file = getattr(module, "__file__", None)
    if module is None or not file or module.__name__.partition(".")[0] in (*OURS, "__main__"):
        return None
    path = Path(file).resolve()
    is_python = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    known = path in _sources or (path.suffix == ".py" and path.is_file())
    return path if known and (is_installed(path) or not is_python) else None


def is_installed(path: Path) -> bool:
    """Whether a file belongs to a library."""
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def is_users_fault(error: BaseException) -> bool:
    """Whether an error came from a user's own file, with no code of ours further down."""
    return next((is_own for _, _, is_own in _places(error)), False)


def explained(error: BaseException) -> str:
    """An error in one line, with the last place in a user's own files that it came through."""
    text = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_MESSAGE]
    places = (f" ({path.name}, line {line})" for path, line, is_own in _places(error) if is_own)
    return text.removesuffix(place := next(places, "")) + place  # A SyntaxError has it already.


def _places(error: BaseException) -> Iterator[tuple[Path, int | None, bool]]:
    """Each file and line of ours or of the user's, last first, and whether it is the user's."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((str(error.filename), error.lineno))
    ours = [Path(sys.modules[name].__path__[0]) for name in OURS if name in sys.modules]
    for path, line in ((Path(name), line) for name, line in reversed(places)):
        if any(map(path.is_relative_to, ours)):
            yield path, line, False
        elif path in _sources or (path.is_relative_to(Path.cwd()) and not is_installed(path)):
            yield path, line, True


def imports_of(tree: ast.AST) -> Iterator[tuple[int, str]]:
    """The leading dots and the name of all that the code imports. Some names are no modules."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [node.module] if node.module else []
            names = [*base, *(".".join([*base, alias.name]) for alias in node.names)]
            yield from ((node.level, name) for name in names)
