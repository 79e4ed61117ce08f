"""What the benchmark measures: the filters, the places where they run, and the tables that cross the two.

Coefficients lie on CMSIS-DSP's own grid, so that both sides run the same numbers.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from math import frexp
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from firmgen.arrays import Floats
from firmgen.files.load import load_table
from firmgen.quantize.build import Build
from firmgen.quantize.plan import plan
from firmgen.targets import TARGETS, Target


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    design: str
    """A key of `_DESIGNS`, or empty where `stage` holds a mask."""
    kernel: str
    """CMSIS-DSP's, at like accuracy. Empty where it has none."""
    grid_bits: int | None = 16
    """The word that the coefficients are rounded to, if any."""
    down: int = 1
    block: int = 64
    per_output: bool = False
    """Whether its cost is for each output, and not for each input."""
    setter: bool = False
    """Whether its cost is for each call of its setter."""
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)
    stage: Mapping[str, Any] = field(default_factory=dict, hash=False)
    given: Floats | None = field(default=None, compare=False)
    """Coefficients in place of the design's own."""

    @property
    def _unrounded(self) -> Floats:
        return _DESIGNS[self.design]() if self.given is None else self.given

    @property
    def post_shift(self) -> int:
        """The fraction bits that CMSIS-DSP's biquads give up, to hold coefficients above 1."""
        return frexp(np.abs(self._unrounded).max())[1] if self.design == "biquad" else 0

    @property
    def coefficients(self) -> Floats:
        """Taps, or rows of sos."""
        if self.grid_bits is None:
            return self._unrounded
        scale = 2.0 ** (self.grid_bits - 1 - self.post_shift)
        return np.asarray(np.round(self._unrounded * scale) / scale, np.float64)


@dataclass(frozen=True)
class Place:
    """A chip, or a core with memory that never waits."""

    name: str
    core: Target
    counts_instructions: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    cases: tuple[Case, ...]
    places: tuple[Place, ...]
    portable: bool = False
    """Whether firmgen is given no `target`."""
    optimize: str = "speed"
    """With "size", the peer's figures are those of its smallest build, and flash is shown too."""


@cache
def planned(case: Case) -> Build:
    stage = dict(case.stage)
    if case.design:
        stage["sos" if case.design == "biquad" else "taps"] = case.coefficients.tolist()
    if case.grid_bits == 32:
        stage["coefficient_bits"] = 32
    if case.down > 1:
        stage |= {"kind": "decimate", "factor": case.down}
    settings = {"sample_rate": 48000, "block": case.block, **case.settings}
    return plan(load_table({**settings, "stage": [stage]}, Path(), "dut"))


def _low_pass(length: int = 63, stop_band: float = 0.15) -> Floats:
    return np.asarray(signal.remez(length, [0, 0.1, stop_band, 0.5], [1, 0]))


def _half_band() -> Floats:
    taps = np.asarray(signal.remez(47, [0, 0.2, 0.3, 0.5], [1, 0]))
    distance = np.arange(47) - 23
    return np.where((distance % 2 == 0) & (distance != 0), 0, taps)


def _elliptic(order: int = 8) -> Floats:
    return scaled(signal.ellip(order, 0.5, 60, 0.2, output="sos"))


def scaled(sos: Floats) -> Floats:
    """Each section is scaled so that the cascade up to it has a peak gain of one."""
    sos = np.array(sos)
    for count in range(1, len(sos) + 1):
        sos[count - 1, :3] /= np.abs(signal.sosfreqz(sos[:count], 8192)[1]).max()
    return sos


_DESIGNS: dict[str, Callable[[], Floats]] = {"fir": _low_pass, "halfband": _half_band, "biquad": _elliptic}
_Q31, _FLOAT = {"format": "q31"}, {"format": "float32"}
_BIQUAD_Q15, _BIQUAD_Q31 = "arm_biquad_cascade_df1_q15", "arm_biquad_cascade_df1_q31"

CASES = (
    Case("fir", "FIR q15", "fir", "arm_fir_q15"),
    Case("fir-step", "FIR q15, one sample", "fir", "arm_fir_q15", block=1),
    Case("fir-q31", "FIR q31", "fir", "arm_fir_q31", 32, settings=_Q31),
    Case("decimate", "FIR q15, decimate by 4", "fir", "arm_fir_decimate_q15", down=4),
    Case("halfband", "half-band q15, decimate by 2", "halfband", "arm_fir_decimate_q15", down=2),
    Case("biquad", "biquad q15", "biquad", _BIQUAD_Q15),
    Case("biquad-step", "biquad q15, one sample", "biquad", _BIQUAD_Q15, block=1),
    Case(
        "biquad-loose", "biquad q15, within 1024 LSB", "biquad", _BIQUAD_Q15, settings={"max_error_lsb": 1024}
    ),
    Case(
        "biquad-q31",
        "biquad q31, within 128 LSB",
        "biquad",
        _BIQUAD_Q31,
        32,
        settings={**_Q31, "max_error_lsb": 128},
    ),
    Case(
        "biquad-q31-exact",
        "biquad q31, within 2 LSB",
        "biquad",
        "arm_biquad_cas_df1_32x64_q31",
        32,
        settings={**_Q31, "max_error_lsb": 2},
    ),
)
SHAPE_CASES = (
    Case("fir-short", "31 taps, blocks of 16", "fir", "arm_fir_q15", block=16, given=_low_pass(31)),
    Case("fir-long", "127 taps, whose sum needs 33 bits", "fir", "arm_fir_q15", given=_low_pass(127, 0.125)),
    Case(
        "fir-minimum",
        "64 taps, minimum phase",
        "fir",
        "arm_fir_q15",
        given=signal.minimum_phase(_low_pass(127, 0.125)),
    ),
    Case(
        "decimate-8",
        "127 taps, decimate by 8",
        "fir",
        "arm_fir_decimate_q15",
        down=8,
        given=signal.firwin(127, 0.1),
    ),
    Case("biquad-one", "one biquad, blocks of 32", "biquad", _BIQUAD_Q15, block=32, given=_elliptic(2)),
)
SAMPLE_CASES = (
    Case("float-biquads", "biquad float32", "biquad", "arm_biquad_cascade_df2T_f32", None, settings=_FLOAT),
    Case("float-fir", "FIR float32", "fir", "arm_fir_f32", settings=_FLOAT),
    Case("stereo-biquads", "biquad q15, stereo", "biquad", _BIQUAD_Q15, settings={"channels": 2}),
    Case(
        "pdm-mic",
        "PDM to 16 kHz, for each output",
        "",
        "",
        down=64,
        per_output=True,
        settings={"sample_rate": 1024000, "input": "pdm", "output": "q15"},
        stage={"passband": 6400, "stopband": 9600, "ripple_db": 0.2, "attenuation_db": 80},
    ),
)

_AT_1_KHZ = {"sample_rate": 1000}
_INTERPOLATED = {"kind": "fir", "structure": "interpolated"}
_KNOB = {"kind": "iir", "response": "lowpass", "order": 2, "cutoff": 1000}
_NOTCH = {"kind": "notch", "frequency": 1440, "q": 5}
_SHELF = {"kind": "eq", "shape": "lowshelf", "frequency": 120, "gain_db": 6}


def _mask(passband: float, stopband: float, attenuation_db: float, **keys: str) -> dict[str, Any]:
    edges = {"response": "lowpass", "passband": passband, "stopband": stopband}
    return {**edges, "ripple_db": 0.1, "attenuation_db": attenuation_db, **keys}


def _tunable(name: str, title: str, stage: Mapping[str, Any], **ranges: list[float]) -> tuple[Case, ...]:
    """One section: fixed, tunable, and a call of its setter."""
    tunable = {**stage, "tunable": ranges}
    return (
        Case(f"{name}-fixed", f"{title}, fixed", "", "", stage=stage),
        Case(name, f"{title}, tunable", "", "", stage=tunable),
        Case(f"{name}-setter", f"{title}, a call of the setter", "", "", setter=True, stage=tunable),
    )


CONTROL_CASES = (
    *_tunable("notch", "notch", _NOTCH, frequency=[960, 4800]),
    *_tunable("knob", "low-pass", _KNOB, frequency=[20, 16000]),
    *_tunable("shelf", "low shelf", _SHELF, gain_db=[-12, 12]),
)
MASK_CASES = (
    Case(
        "narrow-linear",
        "10 to 15 Hz at 1 kHz, 60 dB, interpolated",
        "",
        "",
        settings=_AT_1_KHZ,
        stage=_mask(10, 15, 60, **_INTERPOLATED),
    ),
    Case(
        "deep-linear",
        "960 to 1920 Hz at 48 kHz, 80 dB, interpolated",
        "",
        "",
        stage=_mask(960, 1920, 80, **_INTERPOLATED),
    ),
    Case(
        "any-linear",
        "40 to 50 Hz at 1 kHz, 60 dB, any linear phase",
        "",
        "",
        settings=_AT_1_KHZ,
        stage=_mask(40, 50, 60, phase="linear"),
    ),
    Case(
        "any-phase",
        "40 to 50 Hz at 1 kHz, 60 dB, any kind",
        "",
        "",
        settings=_AT_1_KHZ,
        stage=_mask(40, 50, 60),
    ),
)


def _job(name: str, title: str, rate: float, mask: tuple[Any, ...], **keys: Any) -> Case:
    """All that firmgen is told is the mask. Only a change of rate has a kind."""
    settings = {"sample_rate": rate, "format": keys.pop("format", "q15")}
    down, block = keys.pop("down", 1), keys.pop("block", 64)
    stage = dict(zip(MASK_KEYS, mask, strict=True)) | keys
    return Case(name, title, "", "", down=down, block=block, settings=settings, stage=stage)


MASK_KEYS = ("response", "passband", "stopband", "ripple_db", "attenuation_db")
JOB_CASES = (
    _job("ecg-mains", "ECG, below the mains", 500, ("lowpass", 40, 50, 0.2, 60), phase="linear"),
    _job("ecg-baseline", "ECG, baseline wander", 250, ("highpass", 0.67, 0.1, 0.5, 30), phase="linear"),
    _job("eeg-alpha", "EEG, alpha band", 500, ("bandpass", (8, 13), (6, 15), 0.5, 50), phase="linear"),
    _job("load-cell", "load cell, 24 bits", 1280, ("lowpass", 5, 20, 0.05, 90), down=32, format="s24"),
    _job("audio-rate", "audio, 48 to 16 kHz", 48000, ("lowpass", 7000, 8000, 0.1, 70), down=3, block=96),
    _job("gyro", "gyro in a control loop", 8000, ("lowpass", 100, 400, 1, 40), max_delay=0.008, block=1),
    _job("subwoofer", "subwoofer", 48000, ("lowpass", 80, 200, 0.5, 50)),
    _job("telephone", "telephone band", 16000, ("bandpass", (300, 3400), (150, 4000), 0.5, 40)),
)

_FIVE_CHIPS = tuple(Place(chip.name, core) for core in TARGETS.values() for chip in core.chips)
_LARGE_CORES = (
    Place("M7", TARGETS["cortex-m7"]),
    Place("M55", TARGETS["cortex-m55"]),
    Place("M55-instructions", TARGETS["cortex-m55"], counts_instructions=True),
)
_OTHER_CORES = Place("AVR", TARGETS["avr"]), Place("RISC-V", TARGETS["rv32imc"])
PLACES = {place.name: place for place in (*_FIVE_CHIPS, *_LARGE_CORES, *_OTHER_CORES)}
_TWO_CHIPS = PLACES["RP2040"], PLACES["STM32F407"]

HEADLINE = Table("chips", "Five chips", CASES, _FIVE_CHIPS)
JOBS = Table("jobs", "Whole jobs", JOB_CASES, _TWO_CHIPS)
TABLES = (
    HEADLINE,
    Table("shapes", "Other shapes, in q15", SHAPE_CASES, _FIVE_CHIPS),
    JOBS,
    Table("large", "The Cortex-M7 and M55", CASES, _LARGE_CORES),
    Table("portable", "Portable C, with no `target`", CASES, (*_TWO_CHIPS, *_OTHER_CORES), portable=True),
    Table("size", '`optimize = "size"`', CASES, _TWO_CHIPS, optimize="size"),
    Table("samples", "Floats, channels and PDM", SAMPLE_CASES, _TWO_CHIPS),
    Table("controls", "Tunable sections", CONTROL_CASES, _TWO_CHIPS),
    Table("masks", "Low-passes from a mask", MASK_CASES, _TWO_CHIPS),
)
