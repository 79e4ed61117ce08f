"""Gives values their registers, in one pass through the code.

A region ends with every value in the place where it started. A loop is tried once, to learn which values can
keep a register all the way round, and is then allocated with just those in registers.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from math import inf

from firmgen.backend.instruction_set import CORE, InstructionSet
from firmgen.backend.liveness import Liveness, Use, everything
from firmgen.backend.machine import OPPOSITE, SPILLS, Op, Region, Register, Routine
from firmgen.backend.operations import Operations
from firmgen.backend.registers import Loop

_MOST_TRIALS = 3
_RARE = 0.2
"""An `otherwise` that runs less often than this is laid out apart."""
_LONG_LOOP = 120
"""In operations. A loop this long is taken to need every register, and is not tried again to save one move."""


def allocated(routine: Routine, isa: InstructionSet) -> list[Op]:
    """With "label" and "branch" operations, whose inputs are the registers that are live there."""
    allocator = _Allocator(isa, Liveness(routine), routine.buffer_bytes // 4)
    allocator.restore({CORE[number]: value for number, value in routine.parameters.items()})
    results = dict(zip(CORE, routine.results, strict=False))
    for place, value in results.items():
        allocator.hint(value, place)
    allocator.block(routine.code)
    allocator.now = allocator.live.end
    allocator.arrange(results)
    allocator.emit(Op("label"), (), tuple(results))
    return allocator.code


class _Allocator(Operations):
    def __init__(self, isa: InstructionSet, live: Liveness, first_slot: int) -> None:
        super().__init__(isa, live, first_slot)
        self._labels: dict[tuple[Region, str], int] = defaultdict(isa.labels.__next__)
        self._displaced: dict[Region, set[Register]] = {}
        """The values that a loop's trial could not keep in registers."""
        self._crowded: set[Region] = set()
        """The loops that spill to the stack."""
        self._in_rare_arm = False

    def block(self, code: Sequence[Op | Region]) -> None:
        for item in code:
            self.now = self.live.positions[item]
            if isinstance(item, Op):
                self.operation(item)
                continue
            hints = dict(self.hints)
            if item.loop:
                self._loop(item)
            else:
                self._branch(item)
            self.hints = hints

    def _test(self, region: Region, condition: str, label: str, share: float) -> None:
        """`share` of the times, the branch is taken."""
        places = [
            self.resident(value) or self.place_in(value, "high") or value for value in region.test.inputs
        ]
        self.emit(region.test, (), places)
        self._mark("branch", region, label, condition, share)

    def _mark(self, name: str, region: Region, label: str, condition: str = "", share: float = 1) -> None:
        live = [place for place in self.contents if place.bank == "core" and not self.is_free(place)]
        self.emit(
            Op(name, immediate=self._labels[region, label], condition=condition), (), live
        ).taken = share

    def _hold_for_test(self, region: Region) -> None:
        self.pinned |= {*region.test.inputs}
        for value in region.test.inputs:
            if not (self.isa.takes_high(region.test) and self.place_in(value, "high")):
                self.fetch(value)

    def _entry(self, region: Region) -> dict[Register, Register]:
        """What is live as a region starts. A variable that it changes keeps only its nearest place."""
        for item in region.carried:
            for place in sorted(
                self.places[item.inner], key=lambda place: (place.bank == "stack", place.bank == "high")
            )[1:]:
                self.clear(place)
        self.restore({place: value for place, value in self.contents.items() if not self.is_free(place)})
        self.pinned = set()
        return dict(self.contents)

    def _arm(
        self, region: Region, index: int, start: Mapping[Register, Register], kept: Collection[Register]
    ) -> dict[Register, Register]:
        """Allocates an arm, and gives the place that each value must then be put in."""
        ends = {item.inner: item.ends[index] for item in region.carried}
        wanted = {
            place: ends.get(value, value) for place, value in start.items() if value in ends or value in kept
        }
        self.restore(start)
        self.now = self.live.positions[region]
        for place, value in sorted(wanted.items(), key=lambda item: item[0].bank == item[1].bank):
            self.hint(value, place)
        for item in region.carried:
            for version in item.versions:
                self.hint(version, self.places[item.inner][0])
        self.block(region.arms[index])
        self.now = self.live.ends[region][index]
        return wanted

    def _leave(self, region: Region, contents: Mapping[Register, Register]) -> None:
        outers = {item.inner: item.outer for item in region.carried}
        self.restore({place: outers.get(value, value) for place, value in contents.items()})
        self.now = self.live.ends[region][-1] + 1
        self._mark("label", region, "end")

    def _branch(self, region: Region) -> None:
        self._hold_for_test(region)
        weight, end, start = self.weight, self.live.ends[region][-1], self._entry(region)
        kept = {
            value
            for value in start.values()
            if not value.remade and (self.live.deaths[value] > end or value in self.loop.kept)
        }
        self._test(
            region, OPPOSITE[region.condition], "else" if region.arms[1:] else "end", 1 - region.turns[0]
        )
        joined, rare = start, len(region.arms) > 1 and region.turns[1] < _RARE and not self._in_rare_arm
        for index in range(len(region.arms)):
            self.weight, first = weight * region.turns[index], len(self.code)
            if index:
                self.restore(start)
                self._mark("label", region, "else")
                self._in_rare_arm |= rare
            self.arrange(wanted := self._arm(region, index, start, kept))
            joined = {
                place: value
                for place, value in joined.items()
                if place in wanted or self.contents.get(place) is value
            }
            if region.arms[1:]:
                # The arm that the code after the region follows needs no jump.
                self.pinned = {*self.contents.values()}
                if bool(index) == rare:
                    self._mark("branch", region, "end")
                elif rare:
                    self._mark("label", region, "joined")
                self.pinned = set()
        if rare:
            for op in self.code[first:]:
                op.rare = True
            self._in_rare_arm = False
        self.weight = weight
        self._leave(region, joined)

    def _loop(self, region: Region) -> None:
        first, last, turns = self.now, self.live.ends[region][0], region.turns[0]
        uses = {
            value: self.live.uses_in(value, first + 1, last) for value in self.live.used_in(first + 1, last)
        }
        uses = {value: found for value, found in uses.items() if self.live.births[value] <= first}
        before, length, outer, weight = dict(self.contents), len(self.code), self.loop, self.weight
        idle, wanted_at = {*before.values()} - uses.keys(), self.wanted_at
        is_long = sum(1 for _ in everything(region.arms[0])) > _LONG_LOOP
        if region not in self._displaced:
            self._displaced[region] = self._first_guess(region, uses, idle) if is_long else set()
        for trials_left in reversed(range(_MOST_TRIALS)):
            del self.code[length:]
            self.restore(before)
            self.now, self.loop, self.weight, self.floor = first, outer, weight, length
            self.wanted_at = defaultdict(list, {place: [*births] for place, births in wanted_at.items()})
            start = self._header(region, uses)
            if not region.at_least_once:
                self._test(region, OPPOSITE[region.condition], "end", max(1 - turns, 0))
            self.weight, evicted, body = weight * turns, len(self.evictions), len(self.code)
            self._mark("label", region, "top")
            inner = {item.inner for item in region.carried}
            self.loop = Loop(first, last, frozenset(value for value in start.values() if value not in inner))
            wanted = self._arm(region, 0, start, self.loop.kept)
            lost = self._lost(region, start, self.evictions[evicted:]) - self._displaced[region]
            spills = any(
                op.name == "store" and op.memory and op.memory.area == SPILLS for op in self.code[body:]
            )
            crowded = spills and region not in self._crowded and "high" in self.isa.banks
            if not trials_left or not (crowded or len(lost) > is_long):
                break
            self._displaced[region] |= lost | idle
            if crowded:
                self._crowded.add(region)
        self.arrange(wanted)
        self.restore(start)
        self.now = first
        self._test(region, region.condition, "top", 1 - 1 / max(turns, 1))
        self.loop, self.weight, self.wanted_at = outer, weight, wanted_at
        self._leave(region, start)

    def _first_guess(
        self, region: Region, uses: Mapping[Register, Sequence[Use]], idle: set[Register]
    ) -> set[Register]:
        """What a long loop will not keep in registers."""
        self._crowded.add(region)
        remade = {value for value in uses if value.remade}
        late = {value for value, found in uses.items() if found[0].position > self.now + _LONG_LOOP}
        return idle | (late | remade if len(remade) > len(self.isa.banks["core"]) else set())

    def _lost(
        self, region: Region, start: Mapping[Register, Register], evictions: Sequence[tuple[Register, int]]
    ) -> set[Register]:
        """The values that started a turn in a register, and lost it before their first use or by the turn's end."""
        ends, first = {item.inner: item.ends[0] for item in region.carried}, self.live.positions[region]
        held = {value for place, value in start.items() if place.bank == value.bank}
        unused = {
            value
            for value, when in evictions
            if value in held and not any(use.op for use in self.live.uses_in(value, first, when - 1))
        }
        return unused | {value for value in held if not self.resident(ends.get(value, value))}

    def _header(self, region: Region, uses: Mapping[Register, Sequence[Use]]) -> dict[Register, Register]:
        """Brings to registers what the loop can keep there, and spills the rest."""
        displaced, crowded = self._displaced[region], region in self._crowded
        for place in self.isa.banks.get("high", ()) if crowded else ():
            if not self.is_free(place) and (value := self.contents[place]) not in uses:
                self.fetch(value)
                self.clear(place)
                self.evict(self.fetch(value), to_stack=True)
                self.pinned = set()
        tested = () if self.isa.takes_high(region.test) else region.test.inputs
        for place, value in sorted(self.contents.items(), key=lambda item: -len(uses.get(item[1], ()))):
            unwanted = value in displaced or (value.remade and value not in uses)
            if unwanted and place.bank == value.bank and not self.is_free(place) and value not in tested:
                self.evict(place, to_stack=crowded and self._longest_wait(region, value) > _LONG_LOOP / 2)
        for place in self.isa.scarce:
            others = self.free(item for item in self.isa.banks["core"] if item not in self.isa.scarce)
            if others and not self.is_free(place):
                self.move(self.contents[place], others[0])
                self.clear(place)
        self._hold_for_test(region)
        for value in tested:
            if value in displaced and all(item.inner is not value for item in region.carried):
                self.save(self.fetch(value))  # It is then spilled once, and not in every turn.
        # The base of loads that all keep their registers needs none.
        needed = [
            value
            for value, found in uses.items()
            if any(use.through in displaced or use.through not in uses for use in found)
        ]
        for value in sorted(needed, key=lambda value: (value.remade, -len(uses[value]))):
            room = sum(self.contents.get(place) not in self.pinned for place in self.isa.banks[value.bank])
            worth_making = not value.remade or (region.turns[0] >= 2 and room > 2)
            if value not in displaced and (self.resident(value) or (room and worth_making)):
                self.fetch(value)
        return self._entry(region)

    def _longest_wait(self, region: Region, value: Register) -> float:
        """Between two uses of a value, round a loop. A variable's later values count as its own."""
        first, last = self.live.positions[region], self.live.ends[region][0]
        versions = [value, *(item for own in region.carried if own.inner is value for item in own.versions)]
        positions = sorted(
            use.position for item in versions for use in self.live.uses_in(item, first + 1, last)
        )
        positions += [position + last - first for position in positions[:1]]
        return max((later - earlier for earlier, later in pairwise(positions)), default=inf)
