"""What firmgen knows of a core, and of the chips that are built around it."""

from dataclasses import dataclass
from typing import Literal

from firmgen.backend.timings import Flash, Timings

_LEAST_USEFUL_CACHE = 256


@dataclass(frozen=True)
class Chip:
    name: str
    clock_hz: float
    flash: Flash


@dataclass(frozen=True)
class Target:
    name: str
    family: Literal["portable", "thumb1", "thumb2", "dsp", "helium"]
    """The instruction set that tuned kernels use. It is also the name of its folder."""
    architecture: Literal["", "arm", "avr", "riscv"] = ""
    gcc_flags: tuple[str, ...] = ()
    zig_cpu: str = ""
    timings: Timings | None = None
    """What its code is tuned by."""
    emulated: bool = False
    """Whether Unicorn can run it."""
    qemu_board: str = ""
    fpu: str = ""
    """The compilers' name of the FPU that its usual chips have, if `gcc_flags` leave it out."""
    llvm_model: bool = False
    """Whether it overlaps instructions, so that llvm-mca must time it and `timings` only guide the tuning."""
    chips: tuple[Chip, ...] = ()
    """Its code is tuned to be good on all of these."""
    aliases: str = ""
    """The chips, boards and kindred cores that stand for it, between spaces. A `*` is the rest of a part number."""

    @property
    def fpu_flags(self) -> tuple[str, ...]:
        """They let the compiler use the FPU, and leave floats in the integer registers across calls."""
        return (f"-mfpu={self.fpu}", "-mfloat-abi=softfp") if self.fpu else ()

    @property
    def long_multiply(self) -> bool:
        """Whether a 32 by 32-bit product with a 64-bit result needs no library call."""
        return self.family != "thumb1"

    @property
    def code_cache_bytes(self) -> int | None:
        """Of the smallest cache among its chips that a kernel's loop can fit."""
        sizes = (chip.flash.code_lines * chip.flash.line_bytes for chip in self.chips)
        return min((size for size in sizes if size >= _LEAST_USEFUL_CACHE), default=None)

    def lanes(self, bits: int) -> int:
        """How many products of this width one instruction makes."""
        if self.family == "helium":
            return max(1, 128 // bits)
        return 2 if self.family == "dsp" and bits == 16 else 1


def cortex_flags(core: str, *flags: str) -> tuple[str, ...]:
    return f"-mcpu=cortex-{core}", "-mthumb", *flags
