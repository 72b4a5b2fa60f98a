"""The RAM that a C export states is a true bound, and a long dead time fits an Uno."""

import functools
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from made_up_laws import Hat, made_up
from many_signal_rigs import many_signal_design
from processes import program
from scipy.signal import lfilter
from varying_rigs import varying_design

import lpvdfk
from lpvdfk.data.schedule import Layout
from lpvdfk.export import export_controller

_FLASH, _RAM = 32256, 2048  # bytes of an Uno, beside its bootloader
_LAGGED = Layout(("u1", "u2"), ("y1", "y2"), ("load", "heat"), lags=3)
_WIDE = Layout(tuple("uvwx"), tuple("abcdefgh"))
# Paints the free RAM, runs the self-test, and reports how far down the paint is gone.
_PROBE = """\
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include "k.h"
extern unsigned char __heap_start;
static void put(char letter) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }
static void say(unsigned n) { if (n > 9) say(n / 10); put('0' + n % 10); }
int main(void)
{
    volatile unsigned char *at, *const top = (unsigned char *)SP;
    for (at = &__heap_start; at <= top; at++) *at = 0xA5;
    const int failed = k_selftest();
    for (at = &__heap_start; *at == 0xA5; at++) {}
    UCSR0B = 1 << TXEN0;
    put('='); say(failed); put('='); say(sizeof(k_state)); put('='); say(top - at + 1); put('\\n');
    cli();
    sleep_mode();
}
"""


@functools.cache
def late():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(20, 80, 15), 200)
    y = 50 + lfilter([0] * 181 + [0.02], [1, -0.98], u - 50) + rng.normal(0, 0.05, len(u))
    data = lpvdfk.Dataset(u, y=y, dt=1)
    result = lpvdfk.design(data, task="setpoint", limits=(0, 100), rehearse=False)
    assert result.operating_points[0].dead_time == 180
    return result.controller


def stored(name):
    fixtures = Path(__file__).parents[1] / "fixtures"
    return lpvdfk.load_controller(next(fixtures.glob(f"*/{name}.controller.json")))


LAWS = {
    "limit": lambda: many_signal_design("vessel").controller,
    "duct": lambda: varying_design("duct").controller,
    "late": late,
    "table": lambda: made_up(Hat()),
    "wide": lambda: made_up("polynomial:degree=1", _WIDE, n_terms=120),  # optimisers spill here
    "many terms": lambda: made_up("polynomial", _LAGGED, n_terms=90),
    "observer-two-inputs": lambda: stored("observer-two-inputs"),
    "product": lambda: stored("product"),
}


def output(folder, name, *arguments):
    command = [program(name), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def stated(folder, target):
    """The byte counts of the header's note on that target."""
    text = re.sub(r"\n \* +", " ", (folder / "k.h").read_text())
    return [int(n) for n in re.findall(r"\d+", re.search(rf"{target}:([^.]*)", text)[1])]


def frames(file):
    rows = (line.split("\t") for line in file.read_text().splitlines())
    return {place.split(":")[-1]: int(size) for place, size, _ in rows}


def on_an_avr(folder, chip, level):
    """The bytes of state, constants and stack that a step really takes."""
    (folder / "probe.c").write_text(_PROBE)
    compiler = ["avr-gcc", f"-mmcu={chip}", "-std=c99", level, "-DK_NO_MAIN", "-fstack-usage"]
    output(folder, *compiler, "-c", "k.c", "k_selftest.c", "probe.c")
    output(folder, *compiler, "k.o", "k_selftest.o", "probe.o", "-lm", "-o", "k.elf")
    said = output(folder, "simavr", "-m", chip, "-f", "16000000", "k.elf")
    failed, state, depth = map(int, re.search(r"=(\d+)=(\d+)=(\d+)", said).groups())
    assert not failed
    sections = re.findall(
        r"^\.(?:data|rodata|bss)\S* +(\d+)", output(folder, "avr-size", "-A", "k.o"), re.MULTILINE
    )
    return state, sum(map(int, sections)), depth - frames(folder / "k_selftest.su")["k_selftest"]


@pytest.mark.parametrize("name", ["duct", "limit", pytest.param("late", marks=pytest.mark.slow)])
def test_the_self_test_passes_on_an_uno_within_the_stated_ram(tmp_path, name):
    export_controller(LAWS[name](), tmp_path / "k.c", single=True, force=True, self_test=True)
    build = ["-mmcu=atmega328p", "-Os", "-Wall", "-Wextra", "-Werror", "k.c", "k_selftest.c", "-lm"]
    output(tmp_path, "avr-gcc", *build)
    said = output(tmp_path, "simavr", "-m", "atmega328p", "-f", "16000000", "a.out")
    assert "k.c passed its self-test" in said
    assert sum(map(int, output(tmp_path, "avr-size", "a.out").split()[6:8])) < _FLASH

    used, bounds = on_an_avr(tmp_path, "atmega328p", "-Os"), stated(tmp_path, "AVR")
    assert used[0] == bounds[0] and used[1] <= bounds[1] and used[2] <= bounds[2] < 4 * used[2]
    assert sum(bounds) < _RAM


@pytest.mark.slow
@pytest.mark.parametrize("level", ["-O0", "-O2"])
@pytest.mark.parametrize("name", [n for n in LAWS if n != "late"])
def test_the_bounds_hold_on_a_mega_however_it_is_optimised(tmp_path, name, level):
    controller = LAWS[name]()
    export_controller(controller, tmp_path / "k.c", single=True, grid=5, force=True, self_test=True)
    assert np.less_equal(on_an_avr(tmp_path, "atmega2560", level), stated(tmp_path, "AVR")).all()


@pytest.mark.parametrize("level", ["-O0", "-O2"])
@pytest.mark.parametrize("name", ["duct", "product"])
def test_the_bounds_hold_on_this_processor(tmp_path, name, level):
    export_controller(LAWS[name](), tmp_path / "k.c", force=True)
    state, stack = stated(tmp_path, "processor")
    with (tmp_path / "k.c").open("a") as source:
        source.write(f'_Static_assert(sizeof(k_state) == {state}, "as stated");\n')
    output(tmp_path, "gcc", level, "-fstack-usage", "-c", "k.c")
    sizes = frames(tmp_path / "k.su")
    # No function calls itself, and these are over before the law is called.
    beside = ("k_init", "k_start", "k_takeover")
    assert sum(size for one, size in sizes.items() if not one.startswith(beside)) <= stack


def test_a_table_too_large_for_an_uno_is_called_so(tmp_path):
    export = export_controller(made_up(Hat()), tmp_path / "k.c", single=True, grid=20)
    assert "more than an Uno's" in export.notes[-1]
