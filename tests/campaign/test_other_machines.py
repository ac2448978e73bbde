"""What Windows and network file systems do, imitated."""

import errno
import json
import ntpath
import os
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from netsim import InputError
from netsim.campaign import campaign, lock
from netsim.cli.shell import command_line
from netsim.compiled.cache import kernel_file
from netsim.mac.grants import enter_grants
from tests.support import assert_same_tables, write


def test_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = ["netsim", r"D:\my runs\a.toml", "--set", 'schedulers=["sefp","fp"]', r"C:\a&b"]
    line = command_line(words)
    assert (
        line == r"""netsim "D:\my runs\a.toml" --set "schedulers=['sefp','fp']" "C:\a&b" """.strip()
    )
    assert tomllib.loads(line.split('"')[3]) == tomllib.loads(words[3])


def test_a_path_on_another_drive_stays_whole(monkeypatch):
    monkeypatch.setattr(os.path, "relpath", ntpath.relpath)
    assert campaign._relative(Path("D:/model.npy"), Path("C:/study")) == str(Path("D:/model.npy"))


def test_a_file_that_a_reader_holds_is_replaced_once_it_lets_go(run, monkeypatch):
    clean, real, refusals = run().folder, Path.replace, [True, True, False, True]

    def replace(path, target):
        if refusals and refusals.pop():
            raise PermissionError
        return real(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    assert_same_tables(run().folder, clean)
    assert not refusals


def test_a_tables_folder_never_holds_a_half_written_file(run, monkeypatch):
    written, real = [], Path.write_bytes
    monkeypatch.setattr(
        Path, "write_bytes", lambda path, content: (written.append(path), real(path, content))
    )
    folder = run().folder
    assert {path.parent for path in written if folder in path.parents} == {folder}


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_without_flock_a_live_run_blocks_its_folder_and_a_dead_one_does_not(run, monkeypatch, code):
    def flock(*_):
        raise OSError(getattr(errno, code), "no locks here")

    folder = run().folder
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with lock.locked(folder), pytest.raises(InputError, match="in use"):
        run(out=folder, resume=True)
    owner = folder / ".lock.owner"
    owner.write_text(
        json.dumps([socket.gethostname(), os.getpid(), 0])
    )  # an earlier holder of the pid
    assert run(out=folder, resume=True).complete
    owner.write_text(json.dumps(["another host", 1, 0]))
    with pytest.raises(InputError, match="in use"):
        run(out=folder, resume=True)
    for path in owner, folder / "journal.jsonl":
        os.utime(path, (0, 0))
    assert run(out=folder, resume=True).complete


def test_with_jit_disabled_a_plugins_code_is_plain_and_kernels_still_compile(tmp_path):
    code = (
        "import numba, netsim; slot = netsim.Slot.from_arrays([[3, 1]], [0, 0], 1, 1, 1);"
        "print(slot.weighted_sum_rate(slot.full_power(slot.best_user(slot.snr))), "
        "numba.njit(netsim.load) is netsim.load)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        )
        for _ in "ab"
    ]
    assert [(run.stdout, "Compiling" in run.stderr) for run in runs] == [
        ("2.0 True\n", True),
        ("2.0 True\n", False),
    ]


def test_an_idle_core_compiles_what_the_run_will_load(tmp_path):
    code = """
        import time
        from netsim.compiled.ahead import compiling_ahead, kernel_file
        from netsim.radio.fading import fade
        with compiling_ahead([fade], cores=2):
            while not kernel_file(fade.function).exists():
                time.sleep(0.05)
        fade.run
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, write("ahead.py", code)], env=environment, capture_output=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_kernels_path_in_the_cache_is_short():
    file = kernel_file(enter_grants.function)
    assert len(str(file.relative_to(file.parents[1]))) < 40
