"""The back end against an interpreter: random functions, as C and as assembly, on the emulator."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from firmgen.backend.c_printer import Printer, definitions, typedef
from firmgen.backend.functions import Builder
from firmgen.backend.values import clamped
from firmgen.dataflow.graph import Word
from firmgen.emit.jinja import render_c
from firmgen.kernels.tuning import assembled
from firmgen.targets import TARGETS
from host_tests.backend.programs import LENGTH, MOST_TURNS, STATE, Interpreter, Writer, number_in
from host_tests.support import need


def c_files(functions, target):
    routines = [function.assembly for function in functions if function.assembly]
    printer = Printer(
        "fuzz",
        {table for routine in routines for table in routine.tables},
        long_multiply=target.long_multiply,
    )
    section = SimpleNamespace(
        title="", notes=(), description=(), code=printer.section(definitions(functions))
    )
    source = render_c(
        "filter.c.j2", name="fuzz", NAME="FUZZ", target=target, settings=SimpleNamespace(optimize="", block=1),
        sections=[section], used=printer.expressions.primitives, rolled=False, alignment=4, assembly_tables=True,
        guard="1" if routines else "",
    )  # fmt: skip
    uses = " ".join(f"*p = (uintptr_t){item.name};" for item in functions)
    source += f"void keep(volatile uintptr_t *p) {{ {uses} }}\n"
    return {"fuzz.c": source, "fuzz.h": f"#include <stddef.h>\n#include <stdint.h>\n{typedef(STATE)}\n"}


def wrong_seeds(target, seeds, *, assembly, clang=False):
    from firmgen.verify.machine import Machine, linked

    functions = {seed: Writer(f"fuzz{seed}", seed).function() for seed in seeds}
    compiled = [assembled(function, target) if assembly else function for function in functions.values()]
    assert all(compiled)
    machine = Machine(target, linked(target, c_files(compiled, target), ("-O1",), clang), 1_000_000)
    state, wrong = machine.allocate(STATE.size), set()

    def packed(memory):
        return b"".join(np.array(memory[field.name], field.name).tobytes() for field in STATE.fields)

    for (seed, function), routine in zip(functions.items(), compiled, strict=True):
        rng = random.Random(seed)
        for n in (0, 1, 2, MOST_TURNS, 3):
            memory = {
                field.name: [number_in(rng, field.type.span) for _ in range(LENGTH)] for field in STATE.fields
            }
            machine.write(state, packed(memory))
            machine.forget_stack()
            result = machine.call(function.name, state, n)
            if result != Interpreter(memory).call(function, n) or machine.read(state, STATE.size) != packed(
                memory
            ):
                wrong.add(seed)
            assert not assembly or machine.stack_used <= routine.assembly.stack_bytes
    return sorted(wrong)


@pytest.mark.parametrize("core", ["cortex-m0plus", "cortex-m3", "cortex-m4"])
@pytest.mark.parametrize("clang", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_assembly_computes_what_the_operations_say(core, clang):
    need("unicorn", "ziglang" if clang else "arm-none-eabi-gcc")
    assert (
        wrong_seeds(TARGETS[core], range(100, 115) if clang else range(50), assembly=True, clang=clang) == []
    )


@pytest.mark.slow
@pytest.mark.parametrize("core", ["cortex-m0plus", "cortex-m4"])
def test_c_computes_what_the_operations_say(core):
    need("unicorn", "arm-none-eabi-gcc")
    assert wrong_seeds(TARGETS[core], range(30), assembly=False) == []


@pytest.mark.parametrize("core", ["cortex-m0plus", "cortex-m3", "cortex-m4"])
def test_a_shifted_word_saturates_exactly_at_the_limits(core):
    """Each core has shorter ways for some shifts, and random numbers seldom fall on an edge."""
    need("unicorn", "arm-none-eabi-gcc")
    from firmgen.verify.machine import Machine, linked

    target, functions = TARGETS[core], {}
    for down, bits in ((15, 16), (14, 16), (7, 24), (23, 8), (-1, 32), (-2, 32), (-5, 32), (-31, 32)):
        code = Builder(f"saturate{len(functions)}")
        x = code.parameter("x", STATE.field("int32").type)
        functions[down, bits] = assembled(code.finish(clamped(x >> down, Word(bits, 0).span)), target)
    machine = Machine(
        target, linked(target, c_files(list(functions.values()), target), ("-O1",), False), 1000
    )
    for (down, bits), function in functions.items():
        edge, (low, high) = 1 << bits - 1 + down, Word(bits, 0).span
        for x in (0, -(2**31), 2**31 - 1, *(side * edge + step for side in (1, -1) for step in (-1, 0, 1))):
            exact = x >> down if down > 0 else x << -down
            assert machine.call(function.name, x) == min(max(exact, low), high), (down, bits, x)
