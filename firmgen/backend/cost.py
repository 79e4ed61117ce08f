"""The modelled cycles of a usual call, for choosing between versions of a function.

It works from how often each instruction runs. The benchmarks time what really ran, with the same timings.
"""

from collections.abc import Sequence
from itertools import groupby
from statistics import geometric_mean

from firmgen.backend.layout import Placed
from firmgen.backend.timings import Flash, Timings

_CALLER_BYTES = 48
"""Of the code cache, for the function that makes the call."""


def usual_cycles(placed: Sequence[Placed], timings: Timings, flashes: Sequence[Flash]) -> float:
    cycles, previous = [], ""
    for item in placed:
        total = 0.0
        for line in item.instructions:
            if line.name:
                total += line.share * timings.cycles(line.name, line.registers, previous) + line.extra_cycles
            previous = line.name if line.name or line.text.endswith(":") else previous
        cycles.append(total)
    core = sum(item.op.weight * each for item, each in zip(placed, cycles, strict=True))
    return geometric_mean(
        core + _code_waits(placed, cycles, flash) + _data_waits(placed, flash) if flash.wait_states else core
        for flash in flashes or [Flash()]
    )


def _code_waits(placed: Sequence[Placed], cycles: Sequence[float], flash: Flash) -> float:
    """A loop that fits the cache is fetched once each time that it is entered, and other code whenever it runs."""
    capacity = flash.code_lines * flash.line_bytes
    if not (overflows := _overflowing_share(placed, capacity)):
        return 0
    fetches = [item.op.weight for item in placed]
    tops = {item.op.immediate: index for index, item in enumerate(placed) if item.op.name == "label"}
    jumps = 0.0
    for end, item in enumerate(placed):
        if item.op.name != "branch":
            continue
        top = tops[item.op.immediate]
        if (
            top < end
            and item.op.condition
            and item.address - placed[top].address + 2 * flash.line_bytes <= capacity
        ):
            entries = item.op.weight * (1 - item.op.taken)
            fetches[top : end + 1] = [min(count, entries) for count in fetches[top : end + 1]]
        else:
            jumps += item.op.weight * item.op.taken
    waits = jumps * flash.wait_states
    code = [index for index, item in enumerate(placed) if item.op.name != "pool"]
    for _, line in groupby(code, lambda index: placed[index].address // flash.line_bytes):
        indices = list(line)
        lines = sum(placed[index].size for index in indices) / flash.line_bytes
        wait = lines * flash.wait_states
        if flash.prefetch:
            wait = max(wait + lines - sum(cycles[index] for index in indices), 0)
        waits += wait * fetches[indices[-1]]
    return waits * overflows


def _overflowing_share(placed: Sequence[Placed], capacity: int) -> float:
    """Of the calls: those that run more code than the cache holds."""
    room = capacity - _CALLER_BYTES
    code = (item for item in placed if item.op.name != "pool")
    for item in sorted(code, key=lambda item: -item.op.weight):
        if (room := room - item.size) < 0:
            return min(item.op.weight, 1)
    return 0


def _data_waits(placed: Sequence[Placed], flash: Flash) -> float:
    """Constants that overflow their cache are taken to be read in order. Only tables start on a line."""
    tables = {item.op.table for item in placed if item.op.table}
    # What is read only once a call has little effect on the rest.
    often = [item for item in placed if item.op.weight > 1] or placed
    literals = {line.literal for item in often for line in item.instructions if line.literal}
    size = 4 * len(literals) + sum(table.size for table in tables)
    if size + (flash.line_bytes if literals else 0) <= flash.data_lines * flash.line_bytes:
        return 0
    reads = [
        (item.op.weight * line.share, line.flash_bytes)
        for item in placed
        for line in item.instructions
        if line.flash_bytes
    ]
    misses = sum(
        weight * (count / flash.line_bytes if flash.data_lines else max(count / 4, 1))
        for weight, count in reads
    )
    return misses * flash.wait_states
