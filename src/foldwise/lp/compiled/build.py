"""Compiling the kernels into one object file. `loading` runs this in a process of its own."""

import llvmlite.binding as llvm
from numba import types

from foldwise.lp.compiled import batch
from foldwise.lp.compiled.primitives import record_type
from foldwise.lp.compiled.state import State


def object_code(entry_name: str, features: str) -> bytes:
    """Machine code with one public function, which has Numba's calling convention.

    Raises:
        RuntimeError: The code would need a function from outside itself.
    """
    signature = (record_type(State), types.int64)
    batch.run.compile(signature)
    compiled = batch.run.overloads[signature]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == compiled.fndesc.mangled_name:
            symbol.name, symbol.linkage = entry_name, "external"
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(features=features, opt=2, jit=True)
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    needed = [f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."]
    if needed:
        raise RuntimeError(f"The compiled simplex method would call {', '.join(needed)}.")
    return bytes(machine.emit_object(module))
