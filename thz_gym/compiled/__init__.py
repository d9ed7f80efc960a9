"""The decorators that compile hot loops with Numba, on the first call or from our cache."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import sigutils, types
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import make_concrete_template

from thz_gym.compiled import cache, helpers
from thz_gym.compiled.codegen import Body, Entry
from thz_gym.compiled.fingerprint import watch_module_of
from thz_gym.compiled.waiting import clock_s, compiling, report_progress

__all__ = [
    "clock_s",
    "formula",
    "inline_kernel",
    "inner_kernel",
    "kernel",
    "lean_kernel",
    "variable",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Stage = TypeVar("_Stage", Body, Entry)
_Types = tuple[Any, ...]
_CONSTANTS = (types.IntegerLiteral, types.BooleanLiteral)
_formulas: list[Any] = []


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Numba's compiled function, made in the two stages of `codegen` and kept in our cache."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._bodies: dict[_Types, Body] = {}

    def compile(self, sig: Any) -> Any:
        """The entry for these argument types. Numba asks for it when Python calls the kernel."""
        arguments = tuple(sigutils.normalize_signature(sig)[0])
        with compiling():
            if arguments not in self.overloads:
                entry = self._stage(
                    Entry, arguments, lambda _: Entry.compile(self, self._body(arguments))
                )
                self.add_overload(entry.result)
        return self.overloads[arguments].entry_point

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """The types of a call from another kernel. A constant gets no body of its own."""
        parameters, folded = self.fold_argument_types(args, kws)
        arguments = tuple(t.literal_type if isinstance(t, _CONSTANTS) else t for t in folded)
        signatures = [self._body(arguments).signature]
        template = make_concrete_template(self.__name__, key=self.__name__, signatures=signatures)
        return template, parameters, arguments, {}

    def get_overload(self, sig: Any) -> Any:
        """The key under which Numba finds the code of such a call."""
        return self._body(tuple(sig)).library

    def _body(self, arguments: _Types) -> Body:
        if arguments not in self._bodies:
            with compiling(), self._compiling_counter:
                body = self._stage(Body, arguments, lambda key: Body.compile(self, arguments, key))
                self.targetctx.insert_user_function(body.library, body.descriptor, [body.library])
                self._bodies[arguments] = body
        return self._bodies[arguments]

    def _stage(
        self, kind: type[_Stage], arguments: _Types, make: Callable[[str | None], _Stage]
    ) -> _Stage:
        key = cache.key_of(self, arguments)
        path = cache.path_of(self, key, ".kernel" if kind is Entry else ".body")
        with cache.claimed(path, report_progress):
            if stored := cache.load(path):
                return kind.restored(self, *stored)
            if path is not None:
                helpers.start()
            report_progress()
            stage = make(key)
            if not stage.library.has_dynamic_globals:
                cache.save(path, stage.stored())
            report_progress(done=int(kind is Body))
            return stage


def _compile(function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    watch_module_of(function)
    shared = {"nopython": True, "error_model": "numpy"}
    kind = CPUDispatcher if inspect.isgeneratorfunction(function) else Kernel  # Ours cannot yield.
    return cast(_Function, kind(function, targetoptions=shared | options))


def formula(function: _Function) -> _Function:
    """Leave a function plain for NumPy arrays, and let kernels call it on scalars."""
    if isinstance(compiled := kernel(function), CPUDispatcher):
        _formulas.append(compiled)  # Numba holds it only weakly.
        compiled.typingctx.insert_global(function, compiled._numba_type_)
    return function


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call."""
    return _compile(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """Compile a function that allocates and returns no array, without reference counting.

    Counting references to the arrays of a named tuple costs more than a link's delay does.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """Compile a `lean_kernel` of a few lines into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)


# Released names, which our own kernels have no use for.
inner_kernel = formula


@formula
def variable(constant: int) -> int:
    """The constant itself. A kernel is compiled once for all constants that it is called with."""
    return constant
