"""The FIR kernels: a delay line that keeps each window in one piece, and sums over it for tiles of outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from firmgen.backend.functions import Builder, Function
from firmgen.backend.types import INT32, SIZE, Field, Struct
from firmgen.backend.values import Constant, Pointer, Value, Variable, choice, constant
from firmgen.dataflow.graph import Span
from firmgen.dataflow.linear_stage import LinearStage
from firmgen.kernels import rows
from firmgen.kernels.fir import plans, shape, sums
from firmgen.kernels.fir.line import Line, quotient
from firmgen.kernels.fir.sums import Job
from firmgen.kernels.fir.tile import Plan, Tables
from firmgen.kernels.kernel import Kernel, Site
from firmgen.kernels.tuning import assembled

_MOST_WRITTEN_PHASES = 4
"""Up to this many phases each get their own code. More share one sum, and a table."""


def kernel(site: Site[LinearStage]) -> Kernel | None:
    """None unless the stage is a direct FIR."""
    if (fir := shape.described(site.stage.graph)) is None:
        return None
    line, tables = Line(site, fir), Tables(site.prefix)
    jobs = [Job(line, fir.taps)]
    if 1 < fir.up <= _MOST_WRITTEN_PHASES and not site.small:
        jobs = [Job(line, fir.taps[phase : phase + 1], str(phase)) for phase in range(fir.up)]
    steps = fir.up == fir.down == 1
    alone = [plans.tuned(job, sums.single, 1) for job in jobs if steps or not line.chunk]

    def in_driver(job: Job, plan: Plan, tables: Tables) -> Function:
        """A tile is tuned with the code around it, since the two share a cache."""
        return _Driver(line, plan.margin(line)).chunk([sums.several(job, plan, tables)])

    trial = in_driver if len(jobs) == 1 and site.target.code_cache_bytes else sums.several
    tiled = [plans.tuned(job, trial, line.usual_outputs) for job in jobs if line.chunk]
    in_pairs = (
        site.target.family == "portable" and site.target.architecture != "avr" and line.usual_outputs > 1
    )
    driver = _Driver(line, max(plan.margin(line) for plan in (*alone, *tiled, Plan(1 + in_pairs)) if plan))

    def twins(drive: Callable[[Sequence[Function]], Function], *, in_tiles: bool) -> Function:
        """A function in portable C, with the assembly that takes its place."""
        write, chosen = (sums.several, tiled) if in_tiles else (sums.single, alone)
        if in_tiles and in_pairs:
            return drive([write(job, plans.portable(job, 2), tables) for job in jobs])
        function = drive(list(map(sums.one_by_one, jobs, portable)) if in_tiles else portable)
        parts = [write(job, plan, tables) for job, plan in zip(jobs, chosen, strict=True) if plan]
        return function.tuned_as(assembled(drive(parts), site.target) if len(parts) == len(jobs) else None)

    portable = [sums.single(job, plans.portable(job, 1), tables) for job in jobs]
    step = twins(driver.step, in_tiles=False) if steps else None
    if line.chunk:
        process = driver.by_chunks(twins(driver.chunk, in_tiles=True))
    else:
        process = (
            site.process_by_steps(driver.state, step) if step else twins(driver.by_samples, in_tiles=False)
        )
    return Kernel(_routine(line), driver.state, driver.settle(), process, step)


@dataclass(frozen=True)
class _Driver:
    """The functions that feed the line and call the sums, of which there is one, or one for each phase."""

    line: Line
    margin: int

    @cached_property
    def state(self) -> Struct:
        fir, fields = self.line.fir, self.line.fields(self.margin)
        note = "how far the next output lies after the next input"
        note += ", in steps of the raised rate" if fir.up > 1 else ""
        phase = [Field("phase", SIZE, note=note, span=Span(0, fir.down - 1))] if fir.down > 1 else []
        return self.line.site.state(*phase, *fields)

    def settle(self) -> Function:
        code, s, x = self.line.site.settle(self.state)
        with code.repeat("k", self.state.field("line").count or 1) as k:
            code.store(s.member("line"), k, x)
        code.store(s.member("head"), 0, self.line.first_head)
        if self.line.fir.down > 1:
            code.store(s.member("phase"), 0, 0)
        return code.finish(rows.Resting(code, self.line.site, x).output(), shared=True)

    def step(self, outputs: Sequence[Function]) -> Function:
        site = self.line.site
        code, s, x = site.step(self.state)
        window = self.line.push(code, s, site.source.decode(x))
        return code.finish(outputs[0](window), site.sink.raw, shared=site.small)

    def by_samples(self, outputs: Sequence[Function]) -> Function:
        """`process` for a ring, where the rate changes."""
        site, fir = self.line.site, self.line.fir
        code, s, inputs, out, count = site.process(self.state)
        made = code.let("made", 0, type=SIZE)
        phase = code.let(
            "phase", s.member("phase")[0] if fir.down > 1 else 0, Span(0, fir.up + fir.down), SIZE
        )
        with code.repeat("i", count, site.block) as i:
            window = self.line.push(code, s, site.source.read(inputs, i))
            with code.loop(phase < fir.up, fir.up / fir.down):

                def store(output: Function, *row: Value) -> None:
                    code.store(out, made * site.sink.stride, output(window, *row))

                _for_phase(code, phase, outputs, store, fir.up)
                code.add(made, 1)
                code.add(phase, fir.down)
            code.add(phase, -fir.up)
        if fir.down > 1:
            code.store(s.member("phase"), 0, phase)
        return code.finish(made, SIZE)

    def chunk(self, outputs: Sequence[Function]) -> Function:
        """As `process`, for as many inputs as a straight line takes at a time."""
        line, site, fir = self.line, self.line.site, self.line.fir
        note = f"For an n of at most {self._chunk.name}."
        code, s, inputs, out, count = site.process(self.state, "chunk", note, most=line.chunk)
        head = line.reserve(code, s, count)
        code.call(self._append, s, head, inputs, count)
        if fir.down == 1:
            due = code.let("due", count * fir.up, type=SIZE) if fir.up > 1 else count
            with code.when(due > 0, share=1):
                self._outputs(code, outputs, s, head, out, due, constant(0))
            return code.finish(due, SIZE)
        ahead = code.let("ahead", s.member("phase")[0], type=SIZE, span=Span(0, fir.down - 1))
        outputs_due = quotient(code, count * fir.up + (fir.down - 1) - ahead, fir.down)
        due = code.let("due", outputs_due, Span(0, line.chunk * fir.up), SIZE)
        code.store(s.member("phase"), 0, ahead + due * fir.down - count * fir.up)
        with code.when(due > 0, share=1):
            skip = code.let("skip", quotient(code, ahead, fir.up), type=SIZE) if fir.up > 1 else ahead
            self._outputs(code, outputs, s, head + skip, out, due, ahead - skip * fir.up)
        return code.finish(due, SIZE)

    def by_chunks(self, chunk: Function) -> Function:
        """`process` for a straight line."""
        site = self.line.site
        process = self._chunk_loop(replace(chunk, tuned=None), "process")
        if not chunk.tuned:
            return process
        loop = self._chunk_loop(chunk.tuned, "chunks")
        return process.tuned_as(
            site.process_by_either(self.state, lambda n: n <= self._chunk, chunk.tuned, loop)
        )

    def _chunk_loop(self, chunk: Function, name: str) -> Function:
        site = self.line.site
        code, s, inputs, out, n = site.process(self.state, name)
        made = code.let("made", 0, type=SIZE)
        with code.loop(n > 0):
            count = code.let("count", choice(n < self._chunk, n, self._chunk), Span(1, self.line.chunk), SIZE)
            code.add(made, chunk(s, inputs, out + made * site.sink.stride, count))
            code.advance(inputs, count * site.source.stride)
            code.add(n, -count)
        return code.finish(made, SIZE)

    @cached_property
    def _chunk(self) -> Constant:
        return self.line.site.constant("chunk", self.line.chunk, "the most inputs that are taken at a time")

    @cached_property
    def _append(self) -> Function:
        return self.line.append(self.state)

    def _outputs(
        self,
        code: Builder,
        outputs: Sequence[Function],
        s: Pointer,
        start: Value,
        out: Pointer,
        due: Value,
        phase: Value,
    ) -> None:
        """The outputs of each phase, or of each row of the line, are made together."""
        line, fir = self.line, self.line.fir
        if line.period == 1:
            code.call(outputs[0], s.member("line") + quotient(code, start, line.rows), out, due)
            return
        cell, row = line.located(code, s, start)
        x, to, left = code.pointer("x", cell), code.pointer("to", out), code.let("left", due, type=INT32)
        if fir.up > 1:
            turn = code.let("phase", phase, Span(0, 2 * fir.up), SIZE)
            (usual, stride), wrapped = divmod(fir.down, fir.up), fir.down // fir.up + 1
        else:
            turn = code.let("turn", row, Span(0, line.rows), SIZE)
            usual, stride, wrapped = line.row_cells, 1, 1 - (line.rows - 1) * line.row_cells
        last = code.let("last", choice(left > line.period, left - line.period, 0))
        with code.loop(left > last, line.period, at_least_once=True):
            _for_phase(code, turn, outputs, lambda part, *row: code.call(part, x, to, left, *row), fir.up)
            code.advance(to, line.site.sink.stride)
            code.add(left, -1)
            code.add(turn, stride)
            if fir.down > 1 or line.rows > 1:
                with code.when(turn < line.period):
                    code.advance(x, usual)
                with code.otherwise():
                    code.advance(x, wrapped)
                    code.add(turn, -line.period)


def _for_phase(
    code: Builder, phase: Variable, outputs: Sequence[Function], use: Callable[..., None], up: int
) -> None:
    """Use a phase's own function, or else the shared one with the phase as its last argument."""
    if len(outputs) == 1:
        use(outputs[0], *([phase] if up > 1 else []))
        return
    for number, output in enumerate(outputs):
        with code.when(phase.equals(number)):
            use(output)


def _routine(line: Line) -> str:
    fir = line.fir
    if fir.up > 1:
        return "polyphase resampler" if fir.down > 1 else "polyphase interpolator"
    sign = fir.runs[0].symmetry if fir.runs and line.site.stage.structure != "direct" else 0
    half_band = sign > 0 and fir.half_band
    if fir.down > 1:
        return "half-band decimator" if half_band else "polyphase decimator"
    if not sign:
        return "circular-buffer FIR"
    return "half-band FIR" if half_band else "symmetric FIR" if sign > 0 else "antisymmetric FIR"
