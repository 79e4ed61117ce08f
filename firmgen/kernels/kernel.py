"""What a kernel is written for, and what it must provide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

from firmgen.backend.functions import Builder, Function
from firmgen.backend.types import SIZE, Field, Struct, narrowest
from firmgen.backend.values import Condition, Constant, PointerVariable, Variable, choice, constant
from firmgen.dataflow.graph import Span
from firmgen.dataflow.stage import Stage
from firmgen.kernels.ports import Sink, Source
from firmgen.targets import Target

AnyStage = TypeVar("AnyStage", bound=Stage, covariant=True)


class BlockCall(NamedTuple):
    """A stage's `process` function, ready for its body."""

    code: Builder
    state: PointerVariable
    inputs: PointerVariable
    outputs: PointerVariable
    n: Variable


class SampleCall(NamedTuple):
    """A stage's `step` or `settle` function, ready for its body."""

    code: Builder
    state: PointerVariable
    x: Variable


@dataclass(frozen=True)
class Site(Generic[AnyStage]):
    """One stage in one filter's C file."""

    prefix: str
    """Of this stage's own types, tables and functions."""
    stage: AnyStage
    source: Source
    sink: Sink
    target: Target
    block: int
    """The number of inputs that a call usually brings."""
    small: bool
    """Whether flash matters more than time."""
    last: bool

    def constant(self, name: str, value: int, note: str = "") -> Constant:
        return constant(value, f"{self.prefix}_{name}".upper(), note)

    def state(self, *fields: Field) -> Struct:
        return Struct(f"{self.prefix}_state", fields)

    def process(
        self, state: Struct, name: str = "process", note: str = "", most: int = SIZE.span.high
    ) -> BlockCall:
        code = Builder(f"{self.prefix}_{name}", note)
        return BlockCall(
            code,
            code.pointer_parameter("s", state),
            code.pointer_parameter("in", self.source.type, self.source.element_span, read_only=True),
            code.pointer_parameter("out", self.sink.type),
            code.parameter("n", SIZE, Span(0, most)),
        )

    def step(self, state: Struct, name: str = "step", note: str = "") -> SampleCall:
        """`x` is an element for `source.decode`, and the result is one from `sink.encode`, of type `sink.raw`."""
        code = Builder(f"{self.prefix}_{name}", note)
        pointer = code.pointer_parameter("s", state)
        return SampleCall(code, pointer, code.parameter("x", self.source.raw, self.source.element_span))

    def settle(self, state: Struct, note: str = "") -> SampleCall:
        """`x` has been decoded."""
        code = Builder(f"{self.prefix}_settle", note)
        pointer = code.pointer_parameter("s", state)
        return SampleCall(code, pointer, code.parameter("x", narrowest(self.source.span), self.source.span))

    def init(self, state: Struct) -> tuple[Builder, PointerVariable]:
        code = Builder(f"{self.prefix}_init")
        return code, code.pointer_parameter("s", state)

    def process_by_steps(self, state: Struct, step: Function) -> Function:
        code, s, inputs, outputs, count = self.process(state)
        with code.repeat("i", count, self.block) as i:
            code.store(outputs, i * self.sink.stride, step(s, inputs[i * self.source.stride]))
        return code.finish(count, SIZE, shared=self.small)

    def process_by_either(
        self, state: Struct, is_usual: Callable[[Variable], Condition], usual: Function, other: Function
    ) -> Function:
        """`process` that jumps straight to `usual` for the usual n, and so saves no registers of its own."""
        code, s, inputs, outputs, count = self.process(state)
        other = replace(other, shared=True)
        return code.finish(
            choice(is_usual(count), usual(s, inputs, outputs, count), other(s, inputs, outputs, count)), SIZE
        )

    def step_by_process(self, state: Struct, process: Function) -> Function:
        code, s, x = self.step(state)
        inputs, outputs = code.buffer("in", self.source.type, 1), code.buffer("out", self.sink.type, 1)
        code.store(inputs, 0, x)
        code.call(process, s, inputs, outputs, 1)
        return code.finish(outputs[0], self.sink.raw, shared=True)


@dataclass(frozen=True)
class Kernel:
    """A stage's state and functions, for one channel. The tables and functions that these use are found from them."""

    routine: str
    """Such as "symmetric FIR", for the table and the comments."""
    state: Struct
    settle: Function
    """Puts the state at rest under x. Unless the stage is the last, it returns the output at rest."""
    process: Function
    """Takes any n, and returns the number of outputs. Buffers are aligned only to their type, and may be
    the same where the stage gives no more bytes than it takes."""
    step: Function | None = None
    """Where the rate does not change. Calls to it and to `process` may be mixed."""
    init: Function | None = None
    """Where settling at 0 would be wrong, or larger."""
    functions: Mapping[str, Function] = field(default_factory=dict)
    """One for each of the stage's own `functions`."""
    copy_settings: Function | None = None
    """Gives a state the coefficients of another, so that setters need only work on the first channel."""
    array_lengths: Mapping[str, int] = field(default_factory=dict)
    """Of those functions' parameters that are not signals: the elements for each channel."""
    macros: Mapping[str, tuple[int, str]] = field(default_factory=dict)
    """Public constants for the header, each with its meaning."""
    description: tuple[str, ...] = ()
    """Lines for the comment above its code, as they are: its equations, a table of its sections."""
    constants: tuple[Constant, ...] = ()
    """The named constants to define first, in this order."""
    buffer_bytes: int = 0
    """What `process` keeps on the stack."""
