"""The two stages from a Python function to machine code.

Numba optimises every function, gives it a Python wrapper and makes machine code for it, and then
does all that again inside each caller. Python calls few of our kernels. So each kernel first
becomes a *body*: LLVM code that is barely optimised. Only a kernel that Python calls becomes an
*entry*: its body and those that it calls, optimised together, as machine code.
"""

import copy
from typing import Any, NamedTuple

import llvmlite.binding as llvm  # type: ignore[import-untyped]
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.runtime import rtsys

VERSION = 2
"""Part of every cache key. Raise it when this module makes other code of the same kernel."""


class Body(NamedTuple):
    """A kernel for one tuple of argument types, in the form that other kernels link."""

    library: Any
    descriptor: Any
    signature: Any
    environments: list[Any]  # Python objects that its code needs, as for a `print`

    @classmethod
    def compile(cls, kernel: Any, arguments: tuple[Any, ...], key: str | None) -> "Body":
        """Infer the types and write LLVM code. `key` names its symbol alike in every process."""
        flags = compiler.Flags()
        kernel.targetdescr.options.parse_as_flags(flags, kernel.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _BodyLibrary(kernel.targetctx.codegen(), kernel.__qualname__)
        pipeline = _Pipeline(
            kernel.typingctx, kernel.targetctx, library, arguments, None, flags, {}
        )
        pipeline.key = key
        result = pipeline.compile_extra(kernel.py_func)
        library.finalize()
        return cls(library, result.fndesc, result.signature, result._find_referenced_environments())

    def stored(self) -> tuple[Any, ...]:
        """What `restored` needs, fit for pickling."""
        self.descriptor.typemap = self.descriptor.calltypes = None
        return self.library._final_module.as_bitcode(), *self[1:]

    @classmethod
    def restored(cls, kernel: Any, bitcode: bytes, *rest: Any) -> "Body":
        """The inverse of `stored`."""
        library = _BodyLibrary(kernel.targetctx.codegen(), kernel.__qualname__)
        library._final_module, library._finalized = llvm.parse_bitcode(bitcode), True
        return cls(library, *rest)


class Entry(NamedTuple):
    """A kernel for one tuple of argument types, which Python can call."""

    library: Any
    result: Any  # Numba's `CompileResult`

    @classmethod
    def compile(cls, kernel: Any, body: Body) -> "Entry":
        """Make machine code, with a wrapper that releases the interpreter while it runs."""
        kernel.targetctx.refresh()
        context = kernel.targetctx.subtarget(enable_nrt=kernel.targetoptions["_nrt"])
        descriptor = copy.copy(body.descriptor)
        descriptor.env_name += "_entry"  # The wrapper adds objects that stored bodies lack.
        environment = Environment.from_fndesc(descriptor)
        library = _EntryLibrary(context.codegen(), kernel.__qualname__)
        library.wrapper = descriptor.llvm_cpython_wrapper_name
        library.enable_object_caching()
        library.add_linking_library(body.library)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, descriptor, environment, None, release_gil=True)
        result = compiler.compile_result(
            typing_context=kernel.typingctx,
            target_context=context,
            entry_point=context.get_executable(library, descriptor, environment),
            signature=body.signature,
            objectmode=False,
            lifted=(),
            fndesc=descriptor,
            library=library,
            environment=environment,
            reload_init=[],
        )
        for needed in body.environments:
            library.codegen.set_env(needed.env_name, needed)
        return cls(library, result)

    def stored(self) -> tuple[Any, ...]:
        """What `restored` needs, fit for pickling."""
        parts: tuple[Any, ...] = self.result._reduce()
        return parts

    @classmethod
    def restored(cls, kernel: Any, *parts: Any) -> "Entry":
        """The inverse of `stored`. It needs Numba's runtime, but not the rest of its compiler."""
        rtsys.initialize(kernel.targetctx)
        result = compiler.CompileResult._rebuild(kernel.targetctx, *parts)
        return cls(result.library, result)


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    key: str | None

    def define_pipelines(self) -> Any:
        self.state.func_id.unique_id = self.key or self.state.func_id.unique_id
        return super().define_pipelines()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only the quick passes that shrink the code which Numba writes."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())


class _BodyLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Left to the entries."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _EntryLibrary(_Library):
    wrapper: str

    def _optimize_final_module(self) -> None:
        """Private functions lose their unused arguments, and vanish once they are inlined."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self.wrapper:
                function.linkage = "internal"
        super()._optimize_final_module()
