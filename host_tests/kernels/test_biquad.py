"""The biquad kernels give the model's bits for every kind of section, format and schedule, on every core."""

import re
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from scipy import signal

from benchmarks.cases import scaled
from firmgen.emit.source import c_files
from firmgen.errors import UnmetError
from firmgen.kernels.biquad import schedules
from firmgen.structures import cascade
from firmgen.verify.runners import verified
from firmgen.verify.samples import as_signal, from_shares
from firmgen.verify.script import Command, Trial
from host_tests.support import SANITIZERS, built, built_from_graphs, need

CORES = ("cortex-m0plus", "cortex-m3", "cortex-m4")
SEEDS = range(18)
# The input, the output, and error limits that between them reach every kind of arithmetic.
PORTS = [
    ("q15", "q15", [None, None, 40, 400, 8000]),
    ("q31", "q31", [None, 16, 200, 1e6]),
    ("u12", "u16", [None, 400]),
    ("q15", "q31", [None, 4096]),
    ("float32", "float32", [None]),
    ("s24", "q15", [None, 2000]),
]


def rounded(values, bits):
    step = 2.0 ** (np.frexp(np.abs(values).max())[1] + 1 - bits)
    return np.round(np.array(values) / step) * step


def random_section(rng, bits):
    """Poles from the origin to very near DC or Nyquist, and zeros of each shape that a kernel treats apart."""
    nearness = 10 ** min(rng.uniform(-min(bits / 9, 2.7), 1), -0.2)
    angle = rng.choice([rng.uniform(0, np.pi), 2 * nearness, np.pi - 2 * nearness])
    radius, cosine = 1 - nearness, np.cos(angle + rng.normal() * 3 * nearness)
    poles = [
        [1, -2 * radius * np.cos(angle), radius**2],
        [1, -radius * np.sign(np.cos(angle)), 0],
        [1, 0, radius**2],
        [1, 0, 0],
    ]
    zeros = [
        [1, -2 * cosine, 1],
        [1, 2, 1],
        [1, -2, 1],
        [1, 0, -1],
        [1, 1, 0],
        [0, 1, -1],
        rng.normal(size=3),
        [1, 0, 0],
    ]
    a = np.round(np.array(poles[rng.choice(4, p=[0.7, 0.15, 0.1, 0.05])]) * 2.0 ** (bits - 2)) / 2.0 ** (
        bits - 2
    )
    b = np.array(zeros[rng.choice(8, p=[0.3, 0.1, 0.1, 0.1, 0.1, 0.05, 0.2, 0.05])], float)
    return (b, a, angle) if abs(a[2]) < 1 and abs(a[1]) < 1 + a[2] else random_section(rng, bits)


def random_cascade(rng, widths, most=5):
    """Each section is scaled to bring the running peak gain near 1."""
    sos, angles = [], np.linspace(0, np.pi, 99)
    for bits in rng.choice(widths, rng.integers(1, most + 1)):
        b, a, angle = random_section(rng, bits)
        angles = np.r_[angles, angle]
        gain = 1 / np.abs(signal.sosfreqz([*sos, [*b, *a]], angles)[1]).max()
        gain = 2.0 ** round(np.log2(gain)) if rng.random() < 0.4 else gain * rng.uniform(0.5, 1.5)
        sos.append([*rounded(b * gain * rng.choice([-1, 1]), bits), *a])
    return cascade.graph(sos)


@cache
def random_build(seed):
    """One cascade or two, so that links go in and out."""
    rng = np.random.default_rng(seed)
    source, sink, limits = PORTS[(0, 1, 0, 1, 2, 3, 0, 4, 5)[seed % 9]]
    while True:
        widths = [[16], [16], [8, 16, 24, 32], [32, 32, 44]][rng.integers(4)]
        try:
            return built_from_graphs(
                *(random_cascade(rng, widths) for _ in range(rng.choice([1, 1, 2]))),
                input=source,
                output=sink,
                channels=int(rng.choice([1, 1, 1, 2, 3])),
                max_error_lsb=rng.choice(limits),
                input_peak=rng.choice([1, 1, 1, 0.125]),
                block=int(rng.choice([1, 7, 16, 64, 64, 200])),
            )
        except UnmetError:
            continue


def trials(build):
    """Noise, then steps and a tone that clip, in calls of every kind; once from silence and twice from rest."""
    rng, port = np.random.default_rng(0), build.input
    commands = (
        Command.PROCESS,
        Command.STEP,
        Command.IN_PLACE if build.in_place else Command.PROCESS,
        Command.PROCESS_SKEWED,
    )
    calls = tuple(zip(commands * 3, (64, 3, 25, 0, 1, 2, 8, 13, 7, 1, 4, 142), strict=True))
    shapes = rng.uniform(-1, 1, 270), np.repeat([-1, 1, -1], 90), np.tile([-1, 1], 135)
    noise, steps, tone = (
        as_signal(port, from_shares(port.format, np.outer(shape, [1, -0.7, 0.2][: port.channels])))
        for shape in shapes
    )
    return [
        Trial("noise", noise, calls),
        Trial("steps", steps, calls, noise[0]),
        Trial("tone", tone, calls, tone[0]),
    ]


def elliptic(order=8, **settings):
    return built({"sos": signal.ellip(order, 0.5, 60, 0.2, output="sos").tolist()}, **settings)


def check_on_core(build, core, optimize="speed", flags=(), clang=False):
    need("unicorn", "ziglang" if clang else "arm-none-eabi-gcc")
    build = build.retuned(target=core, optimize=optimize)
    verified(build, "emulator", trials(build), flags=("-Werror", *flags), clang=clang)


def quick(values, count):
    """Parameters of which only the first few are in the quick subset."""
    return [pytest.param(value, marks=[pytest.mark.slow] * (n >= count)) for n, value in enumerate(values)]


@pytest.mark.parametrize("seed", quick(SEEDS, 2))
def test_c_equals_the_model_without_undefined_behaviour(seed):
    build = random_build(seed).retuned(optimize="size" if seed % 4 == 1 else "speed")
    verified(build, "host", trials(build), flags=SANITIZERS)


@pytest.mark.parametrize("seed", quick(SEEDS, 1))
@pytest.mark.parametrize("core", CORES)
def test_assembly_equals_the_model(core, seed):
    check_on_core(random_build(seed), core)


@pytest.mark.parametrize("seed", quick(SEEDS, 1))
def test_the_loop_for_size_equals_the_model(seed):
    check_on_core(random_build(seed), CORES[seed // 2 % 3], "size")


@pytest.mark.parametrize(("limit", "low_word"), [(128, "feedback"), (2, "two words")])
def test_the_comment_says_whether_the_output_reads_the_last_low_word(limit, low_word):
    text = c_files(elliptic(format="q31", max_error_lsb=limit))["dut.c"]
    assert re.search(r"^ \* +4 +Q\S+ +Q\S+ +to nearest +(.*)$", text, re.MULTILINE)[1] == low_word


@pytest.mark.parametrize("core", CORES)
def test_for_size_sections_with_33_bit_multipliers_share_one_loop(core):
    sos = np.round(scaled(signal.ellip(8, 0.5, 60, 0.2, output="sos")) * 2**30) / 2**30
    build = built_from_graphs(cascade.graph(sos.tolist()), format="q31", max_error_lsb=128, optimize="size")
    assert "Sections 1 to 4:" in c_files(build)["dut.c"]
    check_on_core(build, core, "size")


def test_a_reviewer_can_rebuild_the_filter_from_the_comments_and_the_constants():
    sos = (
        np.round(
            signal.cheby1(5, 1, 0.3, output="sos")
            * [[8, 8, 8, 1, 1, 1], [0.3, 0.3, 0.3, 1, 1, 1], [0.4, 0.4, 0.4, 1, 1, 1]]
            * 2**14
        )
        / 2**14
    )
    text = c_files(built({"sos": sos.tolist()}))["dut.c"]
    assert "y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] - a1 y[n-1] - a2 y[n-2]" in text
    table = re.findall(r"^ \* +\d" + r" +(-?[\d.e-]+)" * 5 + "$", text, re.MULTILINE)
    np.testing.assert_allclose(np.array(table, float), np.delete(sos, 3, 1), atol=1e-9)
    constants = re.findall(r"#define DUT_STAGE1_S(\d)_([AB])(\d) +\(?(-?\d+).*times 2\^(\d+)", text)
    assert len(constants) >= 10
    for section, side, delay, value, scale in constants:
        row = sos[int(section) - 1]
        assert int(value) / 2 ** int(scale) == (row[int(delay)] if side == "B" else -row[3 + int(delay)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_sections_in_heliums_lanes_equal_the_model(seed, monkeypatch):
    """Cascades are drawn until one has sections that suit vectors, and it is given no other schedule."""
    need("arm-none-eabi-gcc", "qemu-system-arm")
    monkeypatch.setattr(schedules, "_candidates", lambda kernel, step: schedules._in_lanes(kernel))
    rng, source = np.random.default_rng(seed), ""
    while "vshlc" not in source:
        with suppress(UnmetError):
            build = built_from_graphs(
                random_cascade(rng, [16], 9),
                format=rng.choice(["q15", "q15", "u12", "float32"]),
                channels=int(rng.choice([1, 1, 2])),
                max_error_lsb=rng.choice([None, 40, 400, 8000]),
                block=int(rng.choice([16, 64, 200])),
                target="cortex-m55",
            )
            source = c_files(build)["dut.c"]
    verified(build, "qemu", trials(build), flags=["-Werror"])
