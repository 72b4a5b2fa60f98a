"""No command replaces a file of the user's, and a full disk is one message."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from made_up_laws import UNSAFE, made_up

MINE = b"time,u,y\n0,1,2\n"
PLAN = "plan --limits 0,9 --dt 1 --settling-time 30"
DESIGN = "design run.csv --u u --y y --no-rehearsal"
CHECK = "check run.csv --u u --y y --pid 1,0.1,0"
# Each command, with one of the files that it writes.
QUICK = [
    ("export k.json -o out.mat", "out.mat"),
    ("export k.json -o out.m", "out.m"),
    ("export k.json -o out.py", "out.py"),
    ("export k.json -o out.c", "out.c"),
    ("export k.json -o out.c", "out.h"),
    ("export k.json -o out.h", "out.c"),
    ("export k.json -o out.c --self-test", "out_selftest.c"),
    ("export k.json -o out.py --self-test", "out_selftest.py"),
    ("export k.json -o out.mat --self-test", "out_selftest.m"),
    (f"{PLAN} -o out.h -o out.csv", "out.csv"),
    (f"{PLAN} -o out.csv -o out.h", "out.h"),
    (f"{PLAN} --plot out.pdf", "out.pdf"),
    (f"{PLAN} --plot out.svg", "out.svg"),
    ("inspect run.csv --plot out.png", "out.png"),
    (f"{DESIGN} -o out.json", "out.json"),
]
COSTLY = [
    (f"{DESIGN} --report out.html", "out.html"),
    (f"{CHECK} --report out.html", "out.html"),
    ("compare duffing --trials 1 --jobs 1 --controller lti --resume out.jsonl", "out.jsonl"),
    ("demo duffing --out .", "duffing.csv"),
]
OF_THE_DEMO = [("demo heater --out .", f"heater.{end}") for end in ("png", "html", "json")]
needs_devices = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's devices")


@pytest.fixture(autouse=True)
def inputs(in_empty_folder):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(0, 10, 20), 20)
    y = scipy.signal.lfilter([0, 0.1], [1, -0.9], u) + rng.normal(0, 0.01, len(u))
    table = np.c_[np.arange(len(u)), u, y]
    np.savetxt("run.csv", table, delimiter=",", header="time,u,y", comments="")
    made_up().save("k.json")


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def in_a_process(command, stdout, **variables):
    environment = os.environ | {"PYTHONUNBUFFERED": ""} | variables
    words = [sys.executable, "-m", "lpvdfk", *command.split()]
    return subprocess.run(
        words, stdout=stdout, stderr=subprocess.PIPE, text=True, env=environment, timeout=240
    )


@pytest.mark.parametrize(("command", "name"), QUICK + COSTLY + OF_THE_DEMO)
def test_a_file_of_the_users_stops_the_command_and_nothing_is_written(cli, command, name):
    Path(name).write_bytes(MINE)
    before = folder()
    status, out, err = cli(*command.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert name in err and "--overwrite" in err
    assert folder() == before


@pytest.mark.parametrize(
    ("command", "name"), [*QUICK, *(pytest.param(*c, marks=pytest.mark.slow) for c in COSTLY)]
)
def test_overwrite_replaces_it_and_the_result_needs_no_overwrite(cli, command, name):
    Path(name).write_bytes(MINE)
    assert cli(*command.split(), "--overwrite")[0] == 0
    assert not Path(name).read_bytes().startswith(MINE)
    assert cli(*command.split())[0] == 0


@pytest.mark.parametrize(
    "command",
    [
        "design missing.csv --u u --y y --report mine.png",
        "check k.json missing.csv --report mine.png",
        "inspect missing.csv --plot mine.png",
        "plan missing.csv --limits 0,9 --plot mine.png",
    ],
)
def test_the_refusal_comes_before_the_record_is_read(cli, command):
    Path("mine.png").write_bytes(MINE)
    assert "mine.png would be replaced" in cli(*command.split())[2]


def test_force_does_not_imply_overwrite(cli):
    made_up(warnings=[UNSAFE]).save("k.json")
    scipy.io.savemat("run.mat", {"u": [1.0, 2.0]})
    assert cli("export", "k.json", "-o", "run.mat", "--force")[0] == 2
    assert "u" in scipy.io.loadmat("run.mat")


def test_an_empty_file_is_replaced(cli):
    Path("k.h").touch()
    assert cli("export", "k.json", "-o", "k.c")[0] == 0 and "k_step" in Path("k.h").read_text()


@pytest.mark.parametrize(
    "command",
    [
        f"{DESIGN} -o run.csv",
        f"{DESIGN} -o link.png",
        f"{DESIGN} --reference k.json -o k.json",
        f"{DESIGN} -o new --report ./new",
        "check k.json run.csv --report k.json",
        "inspect run.csv --plot link.png",
        "export k.json -o link.c",
    ],
)
def test_not_even_overwrite_replaces_an_input(cli, command):
    os.symlink("run.csv", "link.png")
    os.symlink("k.json", "link.h")
    before = folder()
    status, _, err = cli(*command.split(), "--overwrite")
    assert status == 2 and "or another output of this command" in err and folder() == before


def test_a_link_is_judged_by_its_file_and_stays_a_link(cli):
    os.symlink("run.csv", "link.py")
    assert cli("export", "k.json", "-o", "link.py")[0] == 2
    assert cli("export", "k.json", "-o", "link.py", "--overwrite")[0] == 0
    assert Path("link.py").is_symlink() and "class Controller" in Path("run.csv").read_text()


@needs_devices
def test_devices_and_pipes_are_written_to(cli):
    assert cli(*DESIGN.split(), "-o", os.devnull)[0] == 0
    done = in_a_process(f"{DESIGN} -o /dev/stdout", subprocess.PIPE)
    assert done.returncode == 0 and done.stdout.startswith('{\n "format": "lpvdfk-controller"')


@needs_devices
@pytest.mark.parametrize(
    ("command", "variables"),
    [
        ("--help", {}),
        ("--help", {"PYTHONUNBUFFERED": "1"}),
        ("design --help", {"PYTHONIOENCODING": "ascii"}),
        ("--version", {}),
        ("export k.json -o k.py", {}),
        (PLAN, {}),
        (f"{DESIGN} --json", {}),
    ],
)
def test_a_full_disk_under_standard_output_is_one_message(command, variables):
    with open("/dev/full", "w") as full:
        done = in_a_process(command, full, **variables)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot write to standard output: No sp")
    assert done.stderr.count("Error") == 1 and "Traceback" not in done.stderr


@needs_devices
def test_a_reader_that_has_left_ends_the_command_in_silence():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        done = in_a_process("--version", pipe)
    assert (done.returncode, done.stderr) == (1, "")
