"""Has LLVM compile a function, and loads what it makes into this process."""

import sys
import threading
from functools import cache
from itertools import count
from typing import NamedTuple

import llvmlite.binding as llvm

from thiele.compiler.native.function import Function, Routine
from thiele.compiler.native.target import Target

_LIBRARY_NUMBERS = count()
# Threads share the routines and the linker, and each is to be made only once.
_sharing, _linking = threading.RLock(), threading.Lock()


class MachineCode(NamedTuple):
    entry: str
    objects: tuple[bytes, ...]
    """Object files: the function's, and those of the routines that it calls."""


def compiled(function: Function, optimise: bool = True) -> MachineCode:
    objects = [_object_file(function, optimise)]
    for routine in function.routines:
        with _sharing:
            objects += _compiled_routine(routine, function.target).objects
    return MachineCode(function.name, tuple(dict.fromkeys(objects)))


@cache
def _compiled_routine(routine: Routine, target: Target) -> MachineCode:
    return compiled(routine.written(target))


@cache
def _initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


def _machine(target: Target, optimise: bool) -> llvm.TargetMachine:
    _initialise()
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=2 if optimise else 0, reloc="pic", codemodel="small"
    )


def _object_file(function: Function, optimise: bool) -> bytes:
    machine = _machine(function.target, optimise)
    with llvm.create_context() as context, llvm.parse_assembly(function.text(), context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if optimise:
            builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, builder)
        return bytes(machine.emit_object(module))


@cache
def _linker() -> llvm.LLJIT:
    _initialise()
    return llvm.create_lljit_compiler(use_jit_link=sys.platform != "win32", suppress_errors=True)


class Loaded:
    """The code lasts as long as this does."""

    def __init__(self, code: MachineCode) -> None:
        library = llvm.JITLibraryBuilder().add_current_process().export_symbol(code.entry)
        for each in code.objects:
            library.add_object_img(each)
        with _linking:
            self._library = library.link(_linker(), f"library{next(_LIBRARY_NUMBERS)}")
        self.address: int = self._library[code.entry]
