"""Compile an `@inline` function no further than the kernels that take it in need.

Numba would optimise each one and make machine code of it, and again within each that calls it,
which is about half of all compiling.
"""

from typing import Any

from numba.core import codegen, compiler


class _BodiesOnly(codegen.JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """The kernel optimises it, once it is inlined."""

    def _finalize_final_module(self) -> None:
        whole, self._final_module = self._final_module, self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = whole


class InlineCompiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _BodiesOnly(self.state.targetctx.codegen(), "inline")
