"""The FIR kernels against the integer model, on seeded random filters and on one for each kind of sum."""

import re
import subprocess

import numpy as np
import pytest
from scipy import signal

from firmgen.backend.functions import Function
from firmgen.emit.source import c_files
from firmgen.kernels import fir
from firmgen.kernels.fir import plans, sums
from firmgen.kernels.fir.tile import Plan
from firmgen.kernels.program import lower
from firmgen.structures import direct_fir
from firmgen.targets import TARGETS
from firmgen.tools import STRICT_FLAGS
from firmgen.verify.costs import compiled, cost
from firmgen.verify.runners import verified
from host_tests.support import SANITIZERS, built_from_graphs, need

CORES = ["cortex-m0plus", "cortex-m3", "cortex-m4"]
RATES = [(1, 1)] * 6 + [
    (1, 2),
    (1, 2),
    (1, 3),
    (1, 4),
    (1, 10),
    (2, 1),
    (3, 1),
    (8, 1),
    (2, 3),
    (3, 2),
    (7, 5),
    (4, 6),
]


def random_taps(rng, length, bits):
    """Integers of up to `bits`, with the symmetries and zeros that the kernels look for."""
    taps = rng.uniform(-1, 1, length)
    if rng.random() < 0.7:
        taps *= 1 / (1 + np.abs(np.arange(length) - length // 2)) ** rng.choice([0.5, 1, 2])
    zeros = rng.choice(["none", "none", "some", "alternate"])
    if zeros == "some":
        taps[rng.random(length) < rng.choice([0.1, 0.9])] = 0
    elif zeros == "alternate":
        taps[length // 2 % 2 :: 2] = 0
    taps[length // 2] = rng.choice([-1, 1])
    if sign := rng.choice([0, 1, 1, -1]):
        taps[: length // 2] = sign * taps[::-1][: length // 2]
        if sign < 0 and length % 2 and length > 1:
            taps[length // 2], taps[0], taps[-1] = 0, 1, -1
    return np.round(taps * rng.choice([1, 0.7]) * (2 ** (bits - 1) - 1))


def stretched(taps, factor):
    sparse = np.zeros((len(taps) - 1) * factor + 1)
    sparse[::factor] = taps
    return sparse


def random_graph(rng, longest, tap_bits):
    up, down = RATES[rng.integers(len(RATES))]
    length = int(np.exp(rng.uniform(0, np.log(longest + 1))))
    taps = random_taps(rng, length, tap_bits)
    if up == down == 1 and rng.random() < 0.3:
        taps = stretched(taps[:40], rng.choice([2, 3, 5, 11, 40]))
    gain = np.abs(taps).sum() / rng.choice([0.9, 1.7, 3.5])
    return direct_fir.graph(
        taps / 2 ** np.ceil(np.log2(gain)), up, down, rng.choice(["symmetric"] * 4 + ["direct"])
    )


def random_build(seed, longest=300):
    rng = np.random.default_rng(seed)
    sample_format = rng.choice(["q15", "q15", "q31"])
    widths = [8, 14, 16, 16, 16, 22] if sample_format == "q15" else [16, 24, 28]
    graphs = [random_graph(rng, longest, rng.choice(widths))]
    if rng.random() < 0.25:
        graphs.append(random_graph(rng, 20, rng.choice(widths)))
    return built_from_graphs(
        *graphs,
        format=str(sample_format),
        input_peak=float(rng.choice([1, 1, 1, 0.25])),
        block=int(rng.choice([1, 1, 5, 16, 48, 64, 64, 1000])),
        optimize=str(rng.choice(["speed"] * 5 + ["size"])),
        max_error_lsb=1 << 14,
    )


def windowed(length, fraction=15, cutoff=0.226, gain=1):
    return np.round(gain * signal.firwin(length, cutoff) * 2.0**fraction) / 2.0**fraction


def half_band(length):
    taps = windowed(length, cutoff=0.5)
    taps[length // 2] = 0.5
    return taps


def slope(length, fraction):
    """Antisymmetric taps."""
    taps = windowed(length, fraction) * np.linspace(-8, 8, length)
    return np.round((taps - taps[::-1]) * 2.0 ** (fraction - 1)) / 2.0**fraction


Q31 = {"format": "q31"}
# Taps, up, down and settings. Between them they reach every kind of sum, straight and in a loop.
SHAPES = {
    "low-pass": (windowed(63), 1, 1, {}),
    "one sample": (windowed(64), 1, 1, {"block": 1}),
    "wide sum": (windowed(63, 17), 1, 1, {"block": 37}),
    "long": (windowed(500), 1, 1, {}),
    "long, wide in every turn": (windowed(401, 18, 0.06), 1, 1, {"block": 200}),
    "long, not symmetric": (windowed(330)[40:], 1, 3, {}),
    "20-bit taps": (windowed(81, 20), 1, 1, {}),
    "half-band": (half_band(47), 1, 2, {}),
    "long half-band": (half_band(419), 1, 2, {"block": 50}),
    "half-band, one rate": (half_band(47), 1, 1, {}),
    "half-band, one sample": (half_band(23), 1, 2, {"block": 1}),
    "sparse": (stretched(windowed(46), 11), 1, 1, {}),
    "sparse, one sample": (stretched(windowed(27), 5), 1, 1, {"block": 1}),
    "ADC channels": (windowed(31), 1, 3, {"input": "u12", "output": "u16", "channels": 3}),
    "floats": (windowed(63), 1, 1, {"format": "float32"}),
    "stereo, 24 bits": (windowed(40, 22), 3, 1, {"format": "s24", "channels": 2}),
    "half-band interpolator": (2 * half_band(31), 2, 1, {}),
    "resampler": (windowed(200, 14, 0.1, 7), 7, 3, {}),
    "decimate by 100": (windowed(700, 21, 0.01), 1, 100, {"block": 400}),
    "comb": (np.r_[0.5, np.zeros(2999), -0.25, np.zeros(1094), 0.125], 1, 1, {}),
    "a tap of -1": ([-1, -1, -1, -1, 2**-15], 1, 1, {}),
    "whole taps": ([3, -70, 3], 1, 1, {}),
    "q31": (windowed(63, 31), 1, 1, Q31),
    "q31, long": (windowed(150, 30), 1, 2, Q31),
    "q31, 16-bit taps": (windowed(45), 1, 1, Q31),
    "q31, antisymmetric": (slope(140, 31), 1, 1, Q31),
    "q31, the largest tap": (
        np.r_[1 - 2**-31, windowed(60, 31, gain=0.4)],
        1,
        1,
        {**Q31, "optimize": "size"},
    ),
    "small": (windowed(63), 1, 4, {"optimize": "size"}),
}


def shaped(shape, **settings):
    taps, up, down, own = SHAPES[shape]
    return built_from_graphs(direct_fir.graph(taps, up, down, "symmetric"), **own | settings)


def choose_plans_at_random(monkeypatch, seed):
    """In place of the quickest, so that every way to write a sum is reached."""
    rng = np.random.default_rng(seed)

    def chosen(job, write, usual):
        while True:
            lanes, tiled = int(rng.choice([1, job.line.lanes])), write is not sums.single
            plan = Plan(
                outputs=int(rng.integers(1, 7)) if tiled else 1,
                written=int(rng.choice([8, 30, 130])),
                fold=lanes == 1 and bool(rng.integers(2)),
                lanes=lanes,
                sums=rng.choice(["whole", "digits", "halves"] if lanes == 1 else ["whole", "digits"]),
                order=rng.choice(["taps", "samples", "checkered"]),
                spread=int(rng.choice([1, 1, 2, 8])) if tiled else 1,
                two_ends=lanes == 1 and bool(rng.integers(2)),
                batch=int(rng.choice([1, 1, 3])) if lanes == 1 else 1,
            )
            if job.suits(plan):
                return plan

    monkeypatch.setattr(plans, "tuned", chosen)


def quick(values, count):
    """Parameters of which only the first few are in the quick subset."""
    return [pytest.param(value, marks=[pytest.mark.slow] * (n >= count)) for n, value in enumerate(values)]


@pytest.mark.parametrize("seed", quick(range(16), 2))
def test_portable_c_equals_the_model_under_sanitizers(seed):
    verified(random_build(seed), "host", flags=SANITIZERS)


@pytest.mark.parametrize("seed", quick(range(20, 32), 2))
def test_any_plan_stays_in_its_line_and_never_overflows(seed, monkeypatch):
    """What would be assembled is printed as C, where the sanitizers can watch it."""
    choose_plans_at_random(monkeypatch, seed)
    monkeypatch.setattr(fir, "assembled", lambda function, target: function)
    monkeypatch.setattr(Function, "tuned_as", lambda portable, tuned: tuned or portable)
    target = ["cortex-m4", "cortex-m0plus", "cortex-m55"][seed % 3]
    verified(random_build(seed, 120).retuned(target=target), "host", flags=("-O0", *SANITIZERS))


@pytest.mark.parametrize("seed", quick(range(40, 58), 2))
def test_any_plan_gives_the_models_bits_on_its_core(seed, monkeypatch):
    need("arm-none-eabi-gcc", "unicorn")
    choose_plans_at_random(monkeypatch, seed)
    verified(random_build(seed, 120).retuned(target=CORES[seed % 3]), "emulator", flags=["-Werror"])


@pytest.mark.parametrize(
    ("shape", "core"),
    [
        pytest.param(shape, core, marks=[pytest.mark.slow] * (number > 0))
        for number, shape in enumerate(SHAPES)
        for core in (CORES[number % 3], CORES[number % 3 - 1])
    ],
)
def test_each_shape_is_assembled_and_right(shape, core):
    need("arm-none-eabi-gcc", "unicorn")
    build = shaped(shape, target=core)
    (kernel,) = lower(build).kernels
    assert any(function and function.tuned for function in (kernel.process, kernel.step))
    verified(build, "emulator", flags=["-Werror"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", ["low-pass", "one sample", "long", "sparse", "resampler", "q31", "20-bit taps"]
)
def test_helium_gives_the_models_bits(shape):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    build = shaped(shape, target="cortex-m55")
    assert re.search(r"vmlal?dav", c_files(build)["dut.c"])
    verified(build, "qemu", flags=["-Werror"])


@pytest.mark.parametrize("shape", quick(["q31", "q31, antisymmetric", "stereo, 24 bits"], 1))
def test_portable_c_needs_no_long_multiply_on_a_core_that_has_none(shape):
    need("arm-none-eabi-gcc", "unicorn")
    build, core = shaped(shape), TARGETS["cortex-m0plus"]
    with compiled(core, c_files(build), (*STRICT_FLAGS, "-Werror", "-O2")) as objects:
        listed = subprocess.run(
            ["arm-none-eabi-nm", "-u", *objects], capture_output=True, text=True, check=True
        )
    assert not listed.stdout
    assert cost(build, on=core).time, "timing it also checks its bits"


@pytest.mark.parametrize(
    ("taps", "up", "down", "structure", "routine", "products"),
    [
        ([1, 2, 3, 4, 5], 1, 1, "symmetric", "circular-buffer FIR", 5),
        ([1, 2, 3, 2, 1], 1, 1, "direct", "circular-buffer FIR", 5),
        ([1, 2, 3, 2, 1], 1, 1, "symmetric", "symmetric FIR", 3),
        ([1, 3, 3, 1], 1, 1, "symmetric", "symmetric FIR", 2),
        ([1, 3, 0, -3, -1], 1, 1, "symmetric", "antisymmetric FIR", 2),
        ([1, 3, -3, -1], 1, 1, "symmetric", "antisymmetric FIR", 2),
        ([0, 0, 1, 0, 0, 3, 0, 0, 1], 1, 1, "symmetric", "symmetric FIR", 2),
        ([-1, 0, 9, 16, 9, 0, -1], 1, 1, "halfband", "half-band FIR", 3),
        ([-1, 0, 9, 16, 9, 0, -1], 1, 2, "halfband", "half-band decimator", 3),
        ([-1, 0, 9, 16, 9, 0, -1], 2, 1, "halfband", "polyphase interpolator", 3),
        ([1, 2, 3, 2, 1], 1, 3, "symmetric", "polyphase decimator", 3),
    ],
)
def test_folds_and_skips_zeros(taps, up, down, structure, routine, products):
    build = built_from_graphs(direct_fir.graph(np.divide(taps, 32), up, down, structure))
    assert lower(build).kernels[0].routine == routine
    assert len(re.findall(r"acc [-+]=", c_files(build.retuned(block=1))["dut.c"])) == products
