"""The choice of a plan: by rule for portable C, and by modelled cost for assembly."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from math import gcd, inf, log

from firmgen.backend.functions import Function
from firmgen.kernels.fir.sums import Job
from firmgen.kernels.fir.tile import Order, Plan, Tables
from firmgen.kernels.tuning import assembled

Writer = Callable[[Job, Plan, Tables], Function]

_MOST_NARROW_BITS = 20
"""Samples of more bits would leave room for only very short digits of the taps."""
_CHARGE_A_KILOBYTE = 0.01
"""The share of the time that a kilobyte more of flash must save."""
_OUTPUTS = (1, 2, 3, 4, 5, 6, 8)
_WRITTEN = (64, 96, 136, 200, 280)
_MOST_WRITTEN = 640
"""They take 5 to 8 KB."""
_LEAST_WRITTEN = 2
_MOST_WASTE = 1.25
"""Tiles are not tried if they compute this many times the outputs that a usual call keeps."""


def portable(job: Job, outputs: int) -> Plan:
    """For small cores and large ones alike. Compilers run out of registers in long tiles, so these loop early."""
    site, bits = job.line.site, job.line.site.source.span.bits
    plan = Plan(outputs, 64 if outputs == 1 else 32 if job.line.step > 1 else 24, job.foldable and bits < 32)
    if site.small:
        return replace(plan, written=_LEAST_WRITTEN)
    if not job.wide:
        return plan
    if bits <= _MOST_NARROW_BITS:
        cheaper = replace(plan, sums="digits")
    else:
        cheaper = plan = replace(plan, written=16, order="samples")
        if site.target.architecture == "arm" and not site.target.long_multiply:
            cheaper = replace(plan, fold=job.foldable, sums="halves")
        elif not site.target.architecture:
            cheaper = replace(plan, sums="either")
    return cheaper if job.suits(cheaper) else plan


def tuned(job: Job, write: Writer, usual: int) -> Plan | None:
    """For calls that give `usual` outputs. It settles one choice at a time. None if there is no assembly."""
    site = job.line.site
    if site.target.family == "portable" or job.line.cell.size > 4:
        return None

    @cache
    def cost(plan: Plan) -> float:
        function = assembled(write(job, plan, Tables("")), site.target)
        if not function or not function.assembly:
            return inf
        size = function.assembly.size + sum(table.size for table in function.assembly.tables)
        cycles = function.assembly.cycles + _unaligned_loads(job, plan, usual)
        return size if site.small else cycles * (1 + _CHARGE_A_KILOBYTE * size / 1024)

    def best(plans: Iterable[Plan]) -> Plan:
        return min((_plainest(job, plan) for plan in plans if _fills(plan, usual)), key=cost)

    if site.small:
        plan = best(replace(method, written=_LEAST_WRITTEN * method.lanes) for method in _methods(job, 1))
        return plan if cost(plan) < inf else None
    plan = best(_at_likely_length(job, method) for method in _methods(job, usual))
    plan = best(_at_likely_length(job, replace(plan, outputs=outputs)) for outputs in _near(plan.outputs))
    plan = best([plan, *_arrangements(job, plan)])
    finalists = [plan]
    if plan.lanes == 2 and job.line.step % 2 and usual >= 4 and not job.foldable:
        # Every other output pairs its taps in the same way, so a tile of those loads half as many.
        finalists.append(best(replace(plan, outputs=count, spread=2, order="samples") for count in (1, 4, 5)))
    plan = best(
        replace(item, written=written)
        for item in finalists
        for written in (item.written, *_shorter_and_longer(job, item))
    )
    return plan if cost(plan) < inf else None


def _methods(job: Job, usual: int) -> Iterator[Plan]:
    """The kinds of arithmetic that may be the quickest, each with a likely tile."""
    line, fold = job.line, job.foldable
    bits, long_multiply = line.site.source.span.bits, line.site.target.long_multiply
    order: Order = "checkered" if fold else "samples"
    plans = [Plan(3, order="samples") if job.wide else Plan(4, fold=fold, order=order)]
    if job.wide and bits <= _MOST_NARROW_BITS:
        plans.append(Plan(4, fold=fold, sums="digits", order=order))
    if job.wide and long_multiply and fold:
        plans.append(Plan(2, fold=fold))
    if job.wide and not long_multiply and bits > 16:
        plans.append(Plan(1, fold=fold, sums="halves"))
    if line.lanes > 1:
        # Outputs that lie whole vectors apart share their loads. Pairs share them anyway, and stay aligned.
        spread = line.lanes // gcd(line.lanes, line.step) if line.lanes > 2 else 1
        vectors = Plan(4, lanes=line.lanes, order="samples", spread=spread if usual >= 2 * spread else 1)
        plans = [vectors] if job.suits(vectors) and not job.wide and usual > 1 else [*plans, vectors]
        if job.wide and bits <= 16:
            plans.append(replace(vectors, sums="digits"))
    for plan in filter(job.suits, plans):
        nearest = sorted(_OUTPUTS, key=lambda outputs: abs(log(outputs / plan.outputs)))
        tiles = (replace(plan, outputs=outputs) for outputs in nearest)
        yield next((tile for tile in tiles if _fills(tile, usual)), replace(plan, outputs=1, spread=1))


def _at_likely_length(job: Job, plan: Plan) -> Plan:
    """With no cache to overflow, a tile of short products is written out whole if that is not too long."""
    site = job.line.site
    short = site.source.span.bits <= _MOST_NARROW_BITS and job.line.lanes == 1
    if short and not site.target.code_cache_bytes and _products(job, plan) <= _MOST_WRITTEN:
        return replace(plan, written=_MOST_WRITTEN)
    return replace(plan, written=200 if job.line.lanes == 1 and not job.wide else 136)


def _near(outputs: int) -> list[int]:
    return [other for other in _OUTPUTS if outputs - 1 <= other <= 2 * outputs]


def _fills(plan: Plan, usual: int) -> bool:
    tile = plan.outputs * plan.spread
    return -(-usual // tile) * tile <= _MOST_WASTE * usual


def _arrangements(job: Job, plan: Plan) -> Iterator[Plan]:
    yield replace(plan, order="taps")
    yield replace(plan, spread=1)
    if job.foldable and plan.lanes == 1 and plan.outputs <= 4 and job.line.site.target.family != "helium":
        yield replace(plan, two_ends=True)
    if plan.outputs == 1 and job.line.site.target.family == "thumb1":
        for batch in (2, 3) if plan.fold else (4,):
            yield from (replace(plan, batch=batch, two_ends=ends) for ends in {False, plan.fold})


def _shorter_and_longer(job: Job, plan: Plan) -> list[int]:
    """Code that is written out is the quickest, unless it overflows a cache."""
    return [
        written
        for written in _WRITTEN
        if written > plan.written
        or (job.line.site.target.code_cache_bytes and written < _products(job, plan))
    ]


def _unaligned_loads(job: Job, plan: Plan, usual: int) -> float:
    """A call's, where every other tile of pairs starts in the middle of a word. The back end cannot know that."""
    if plan.lanes != 2 or plan.spread == 1:
        return 0
    return usual / plan.outputs / 2 * (job.line.fir.length / 2 + plan.outputs)


def _products(job: Job, plan: Plan) -> int:
    """At least the multiplies of a tile."""
    taps = sum(digit.multiplies for digit in job.digits(plan))
    return plan.outputs * (taps // (2 if plan.fold and len(job.taps) == 1 else plan.lanes) + 4 * plan.lanes)


def _plainest(job: Job, plan: Plan) -> Plan:
    """Of the plans that give the same code, so that it is tried only once."""
    order = plan.order if plan.outputs > 1 else "taps"
    return replace(plan, written=min(plan.written, _products(job, plan)), order=order)
