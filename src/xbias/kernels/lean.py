"""Two pieces of numba's work that kernels can do without, and that users would wait for.

Both reach into numba's private classes. So ``compile`` uses them only with the versions that they
have been tried with; any later one does all its usual work.
"""

from typing import Any

from numba.core import caching, codegen, compiler, runtime


class HelperCompiler(compiler.Compiler):
    """Stops at LLVM's code. A helper runs only inside kernels, which optimise it with their own."""

    def define_pipelines(self) -> Any:
        name = self.state.func_id.func_qualname
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), name)
        return super().define_pipelines()


class _LinkedOnly(codegen.JITCodeLibrary):
    """A library that is linked into others, and never becomes machine code by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    """A code generator for code that is not loaded, and so has no place for Python's objects."""

    def __init__(self, whole: Any) -> None:
        self._whole = whole

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class QuickCache(caching.FunctionCache):
    """Loads a kernel without first importing all that numba would need to compile one."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        runtime.rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
