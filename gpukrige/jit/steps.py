"""Steps, which are the compiled functions that only kernels call.

Two shortcuts make them compile sooner. Both override private methods of Numba, so they are probed: by
name on import, and on a small example before the first compilation. If either probe fails, a step is
compiled as `njit` would compile it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from gpukrige.errors import notice
from gpukrige.jit.toolchain import OPTIONS, numba, summary

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    if not numba:
        return function
    if not _has_private_names():
        return numba.njit(**OPTIONS)(function)
    return _with_shortcuts(function, _shortcuts_work)


def summing_step(function: Callable[..., Any]) -> Any:
    """Compile a step that may add in any order, which lets its sums run in vector lanes."""
    return numba.njit(fastmath={"reassoc"}, **OPTIONS)(function) if numba else function


@cache
def _has_private_names() -> bool:
    try:
        from numba.core import codegen, compiler, cpu, dispatcher
    except ImportError:
        return False
    wanted = [
        (codegen, "JITCodeLibrary", "_optimize_final_module"),
        (codegen, "JITCodeLibrary", "_finalize_final_module"),
        (codegen, "JITCodeLibrary", "_get_module_for_linking"),
        (compiler, "Compiler", "define_pipelines"),
        (dispatcher, "Dispatcher", "get_call_template"),
        *((cpu, "CPUTargetOptions", option) for option in _NO_WRAPPERS),
    ]
    return all(hasattr(getattr(module, owner, None), name) for module, owner, name in wanted)


@cache
def _shortcuts_work() -> bool:
    """Compile a small example with the shortcuts, and check its answer."""
    try:
        double = _with_shortcuts(lambda number: 2 * number, lambda: True)
        answer = numba.njit(lambda number: double(number) + double(1))(20)
        if answer != 42:
            raise ArithmeticError(f"the example gave {answer}")
    except Exception as error:
        notice(f"Compiling takes longer with this version of Numba ({summary(error)}).")
        return False
    return True


def _with_shortcuts(function: Callable[..., Any], enabled: Callable[[], bool]) -> Any:
    """Make a step that takes the shortcuts if `enabled` says so at the time when it is compiled."""
    dispatcher = numba.njit(pipeline_class=_step_compiler(enabled), **_NO_WRAPPERS, **OPTIONS)(function)
    template = dispatcher.get_call_template

    def template_without_literals(*arguments: Any, **options: Any) -> Any:
        # Numba would compile the function again for each constant that it is called with.
        if enabled():
            kinds, *rest = arguments
            arguments = (tuple(map(numba.types.unliteral, kinds)), *rest)
        return template(*arguments, **options)

    dispatcher.get_call_template = template_without_literals
    return dispatcher


@cache
def _step_compiler(enabled: Callable[[], bool]) -> type:
    from numba.core import codegen, compiler

    class StepLibrary(codegen.JITCodeLibrary):
        """Code that is only linked into a kernel, and is optimised and turned into instructions there.

        Numba would do both for each step, and again for each step that calls it, which doubles the wait.
        """

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # which keeps a whole copy
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
            super()._finalize_final_module()

    class StepCompiler(compiler.Compiler):
        def define_pipelines(self) -> Any:
            if enabled():
                state = self.state
                state.library = StepLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            return super().define_pipelines()

    return StepCompiler
