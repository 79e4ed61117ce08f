"""What the back end asks of an instruction set. Each folder of firmgen/targets has one, in instructions.py."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

from firmgen.backend.machine import Bank, Op, Register
from firmgen.backend.selection import Selector
from firmgen.backend.timings import Flash, Timings

CORE = tuple(Register("core", number) for number in range(16))
SP, LR, PC = CORE[13:]


@dataclass(slots=True)
class Instruction:
    """One line of assembly. A label or a directive has no name."""

    name: str
    """As the timings know it."""
    text: str
    size: int = 2
    registers: int = 0
    """In the list of a multiple load or store."""
    flash_bytes: int = 0
    """What it loads from a literal or a table."""
    literal: str = ""
    """What it needs in the next pool: a number, or a labelled word."""
    extra_cycles: float = 0
    share: float = 1
    """Of the times that its operation runs."""
    aside: Sequence["Instruction"] = ()
    """What it seldom branches to. That stands after the return, out of the usual path's way."""


class InstructionSet(ABC):
    selector: ClassVar[type[Selector]]
    needs: ClassVar[tuple[str, ...]]
    """The conditions, for C's preprocessor, under which a core has it."""
    literal_reach: ClassVar[int]
    """How many bytes ahead a load may find its literal."""
    loads_early: ClassVar[bool] = False
    """Whether it is worth saving another register, so that a load can stand well ahead of its use."""
    banks: Mapping[Bank, Sequence[Register]]
    """The registers that values may have, the most readily used first."""
    scratch: Collection[Register]
    """Those that a function need not restore."""
    scarce: Collection[Register] = ()
    """Those that some of the code's operations must have, and that other values should leave to them."""

    def __init__(self, timings: Timings, flashes: Sequence[Flash], code: Sequence[Op]) -> None:
        """`code` is what selection gave, with the definitions of its constants."""
        self.timings = timings
        self.labels = count(2)
        """The numbers that no label has yet. Any short skip may use 1."""

    def allowed(self, op: Op, output: int) -> Sequence[Register]:
        return self.banks[op.outputs[output].bank]

    def takes_high(self, op: Op) -> bool:
        """Whether its inputs, and an output that replaces one, may be in high registers."""
        return False

    @abstractmethod
    def is_shorter_in_low(self, op: Op) -> bool:
        """Whether it has a shorter encoding for the first eight registers."""

    @abstractmethod
    def is_near(self, first: int, second: int) -> bool:
        """Whether the second constant is quickest made from the first."""

    @abstractmethod
    def remake_cycles(self, op: Op) -> float: ...

    @abstractmethod
    def is_load(self, op: Op) -> bool:
        """Whether it is a load that is quicker straight after another."""

    @abstractmethod
    def finished(self, block: list[Op]) -> list[Op]:
        """Straight code on the core's registers, made legal and shorter. It ends with a label or a branch."""

    @abstractmethod
    def encoded(self, op: Op, keep_flags: bool) -> list[Instruction]: ...

    @abstractmethod
    def branch(self, op: Op, label: str, distance: int) -> list[Instruction]: ...

    @abstractmethod
    def frame(
        self, used: Collection[Register], stack_bytes: int
    ) -> tuple[list[Instruction], list[Instruction]]:
        """The prologue and the epilogue."""
