"""The schedules that are worth trying for a cascade, and the choice between them on modelled cost."""

from collections.abc import Iterator

from firmgen.backend.functions import Assembly, Function
from firmgen.backend.vectors import LANES
from firmgen.kernels.biquad.lanes import InLanes
from firmgen.kernels.biquad.passes import Pass, Schedule, Tiles, in_passes, process
from firmgen.kernels.biquad.unrolled import Unrolled
from firmgen.kernels.tuning import assembled

_LONGEST_TURN = 8
_SHORTEST_BLOCK_FOR_PASSES = 8
_USUAL_BYTES = 1600
"""For the code of a block, where no chip has a cache for it to fit."""
_BYTES_FOR_A_SECTION = 240
"""Passes may take this much even so, since only one of their loops need be in a cache at a time."""
_MOST_BYTES = 6000
_BYTES_FOR_A_PERCENT = 240
"""The flash that is worth one per cent of the time."""
_CALL_CYCLES = 12
_WAITS_A_BYTE = 0.2
"""Roughly, for code that is not in a cache."""


def tuned_process(kernel: Unrolled, step: Function) -> Function:
    site = kernel.site
    by_steps = site.process_by_steps(kernel.state, step)
    if site.small or site.block == 1:
        return by_steps
    if site.target.family == "portable" and site.block >= _SHORTEST_BLOCK_FOR_PASSES:
        return process(kernel, in_passes(kernel, _grouped(kernel, 1, 1, 1)), 1, step)
    if not (single := step.tuned and step.tuned.assembly):
        return by_steps

    def cost(cycles: float, size: int, samples_left: int) -> float:
        """The samples that are left over go through `step`, which may push the loops out of a cache."""
        cycles += samples_left * (single.cycles + _CALL_CYCLES)
        if size and samples_left:
            room, used = site.target.code_cache_bytes, size + single.size
            cycles += 3 * _CALL_CYCLES + (used * _WAITS_A_BYTE if room and used > room else 0)
        return cycles * (1 + size / _BYTES_FOR_A_PERCENT / 100)

    best, least = None, cost(0, 0, site.block)
    for schedule in _candidates(kernel, single):
        blocks = assembled(in_passes(kernel, schedule), site.target)
        if not (blocks and blocks.assembly):
            continue
        if (own := cost(blocks.assembly.cycles, blocks.assembly.size, site.block % schedule.turn)) < least:
            best, least = process(kernel, blocks, schedule.turn, step), own
    return by_steps.tuned_as(best)


def _candidates(kernel: Unrolled, step: Assembly) -> Iterator[Schedule]:
    site, count = kernel.site, len(kernel.sections)
    room = site.target.code_cache_bytes or _USUAL_BYTES

    def turns(size: int) -> list[int]:
        """The longest that may fit, first. About three fifths of a step is arithmetic."""
        fitting = (
            turn
            for turn in range(min(site.block, _LONGEST_TURN), 1, -1)
            if step.size * (0.6 * turn + 0.3) <= size
        )
        return [*(turn for turn in fitting if site.target.long_multiply or turn.bit_count() == 1), 1]

    if site.target.lanes(32) == LANES and count > 1 and site.block >= _SHORTEST_BLOCK_FOR_PASSES:
        yield from _in_lanes(kernel)
    if count > 1:
        # Each tile loads and stores all the state, and so does each sample that is left over.
        for tile in sorted(turns(room), key=lambda turn: site.block // turn + 1.5 * (site.block % turn))[:1]:
            yield Schedule([Tiles(kernel.sections, tile, held=False)], tile)
    fitting = turns(max(room, min(count * _BYTES_FOR_A_SECTION, _MOST_BYTES)))
    turn = next(turn for turn in fitting if turn.bit_count() == 1 and site.block % turn <= site.block // 8)
    narrow = not any(item.section.wide for item in kernel.sections)
    if site.target.family == "thumb1" and count > 1:
        # Sums that wait in high registers or on the stack cost less than samples that do.
        yield _grouped(kernel, count, 1, 1)
    pair = min(turn, 2)
    shapes = {(1, pair)}
    if narrow:
        shapes.add((2, pair))
    elif not site.target.llvm_model:  # Wide sums may leave no register for a second sample.
        shapes.add((1, 1))
    for sections, tile in sorted(shapes):
        if sections <= count and (sections == count or site.block >= _SHORTEST_BLOCK_FOR_PASSES):
            yield _grouped(kernel, sections, tile, turn)
            # With half the turn, all the passes together may fit the cache.
            if turn == _LONGEST_TURN and site.target.code_cache_bytes:
                yield _grouped(kernel, sections, tile, turn // 2)


def _in_lanes(kernel: Unrolled) -> Iterator[Schedule]:
    """Each run of sections that suit vectors fills their lanes, and the others have a pass each."""
    passes: list[Pass] = []
    rest = kernel.sections
    while rest:
        runs = (InLanes.of(rest[:count]) for count in range(min(len(rest), LANES), 1, -1))
        passes.append(next(filter(None, runs), None) or Tiles(rest[:1], 2, held=True))
        rest = rest[len(passes[-1].group) :]
    if len(passes) < len(kernel.sections):
        yield Schedule(passes, LANES)


def _grouped(kernel: Unrolled, sections: int, tile: int, turn: int) -> Schedule:
    starts = range(0, len(kernel.sections), sections)
    return Schedule(
        [Tiles(kernel.sections[start : start + sections], tile, held=True) for start in starts], turn
    )
