import ctypes
import errno
import os
import select
import shutil
import subprocess
import sys

import pytest

from epilang.compiler.codegen.embedding import c_prelude
from epilang.runtime import toolchain
from epilang.runtime.toolchain import load_library

pytestmark = pytest.mark.skipif(sys.platform == "win32" or not shutil.which("cc"), reason="needs cc and a POSIX shell")

SOURCE = "double exp(double); int answer(int x) { return exp(x); }"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "epilang"


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Makes $CC a wrapper that counts its runs."""
    log, wrapper = tmp_path / "log", tmp_path / "counting cc"
    log.touch()
    wrapper.write_text(f'#!/bin/sh\ncc "$@" && echo >> "{log}"\n')
    wrapper.chmod(0o700)
    monkeypatch.setenv("CC", f'"{wrapper}" -g0')
    return lambda: len(log.read_text())


def test_compiles_once_for_each_source(compilations, cache):
    assert [load_library(SOURCE).answer(3), load_library(SOURCE).answer(3), compilations()] == [20, 20, 1]
    assert [load_library(SOURCE.replace("exp(x)", "x")).answer(3), compilations()] == [3, 2]
    assert cache.stat().st_mode & 0o777 == 0o700


def test_damaged_library_is_rebuilt(compilations, cache):
    load_library(SOURCE)
    [library] = cache.glob("*.so")
    half = library.read_bytes()[:2000]
    library.unlink()  # the loaded copy must stay whole
    library.write_bytes(half)
    assert [load_library(SOURCE).answer(3), compilations()] == [20, 2]


def test_folder_that_others_can_write_is_not_used(cache):
    cache.mkdir()
    cache.chmod(0o777)
    assert load_library(SOURCE).answer(3) == 20
    assert not list(cache.iterdir())


def test_works_where_no_folder_can_be_made(cache):
    cache.touch()
    assert load_library(SOURCE).answer(3) == 20


def test_a_read_only_cache_is_passed_over(cache, monkeypatch):
    def mkdir(path, *arguments, make=os.mkdir):  # permissions would not stop a test that runs as root
        if os.path.dirname(path) == str(cache):
            raise OSError(errno.EROFS, "Read-only file system")
        make(path, *arguments)

    monkeypatch.setattr(os, "mkdir", mkdir)
    assert load_library(SOURCE).answer(3) == 20
    assert not list(cache.iterdir())


def test_eight_processes_compile_at_once(cache):
    code = f"import runpy; print(runpy.run_path({toolchain.__file__!r})['load_library']({SOURCE!r}).answer(3))"
    team = [subprocess.Popen([sys.executable, "-IS", "-c", code], stdout=subprocess.PIPE) for _ in range(8)]
    assert [process.communicate()[0] for process in team] == [b"20\n"] * 8
    assert {path.suffix for path in cache.iterdir()} <= {".so", ".dylib"}


def test_another_models_library_is_not_loaded(cache):
    load_library(SOURCE.replace("exp(x)", "x"))
    [other] = cache.iterdir()
    load_library(SOURCE)
    [own] = set(cache.iterdir()) - {other}
    own.unlink()
    shutil.copy(other, own.with_name(own.name[:32] + other.name[32:]))
    assert load_library(SOURCE).answer(3) == 20


@pytest.fixture
def only_compiler(tmp_path, monkeypatch):
    """Makes a shell script the only compiler. It runs in the folder of model.c and should write model.so."""

    def install(script):
        (tmp_path / "fake").write_text(f'#!/bin/sh\nexport PATH="{os.environ["PATH"]}"\n{script}\n')
        (tmp_path / "fake").chmod(0o700)
        monkeypatch.setenv("CC", str(tmp_path / "fake"))
        monkeypatch.setenv("PATH", "")
        monkeypatch.setitem(sys.modules, "ziglang", None)

    return install


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("true", "No such file"),
        ("echo junk > model.so", "not the whole library"),
        ('echo "int x;" > model.c; cc "$@"', "not the whole library"),
        ('cc "$@" -o whole; head -c $(($(wc -c < whole) - 900)) whole > model.so', "library"),
        ("cp model.c model.so", "cannot be loaded"),
        ('cc "$@" -ffast-math', "fast-math would hide"),
        ("printf '\\377 broken'; kill -9 $$", "broken"),
    ],
)
def test_a_lying_compiler_is_found_out(only_compiler, script, reason):
    only_compiler(script)
    assert reason in load_library(f"#define N 1\n{c_prelude()}{SOURCE}")[0]


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_hanging_compiler_leaves_nothing_behind(only_compiler, monkeypatch, tmp_path, cache, interrupted):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as reader:
        only_compiler(f'exec 3> "{pipe}"; sleep 100 & echo started >&3; wait')
        wait = subprocess.Popen.wait

        def once_started(process, timeout=None):
            if timeout is None:
                return wait(process)
            select.select([reader], [], [], 30)
            assert reader.read(99) == b"started\n"
            raise KeyboardInterrupt if interrupted else subprocess.TimeoutExpired("cc", timeout)

        monkeypatch.setattr(subprocess.Popen, "wait", once_started)
        if interrupted:
            with pytest.raises(KeyboardInterrupt):
                load_library(SOURCE)
        else:
            assert load_library(SOURCE) == [f"{tmp_path / 'fake'}: it did not finish in time"]
        select.select([reader], [], [], 30)
        assert reader.read(1) == b""  # nobody holds the pipe any more
    assert not list(cache.iterdir())


def test_a_full_cache_is_passed_over(only_compiler, cache):
    only_compiler('case "$TMPDIR" in */epilang/tmp*) echo "No space left on device"; exit 1;; esac; cc "$@"')
    assert load_library(SOURCE).answer(3) == 20
    assert not list(cache.iterdir())


def test_a_compiler_in_the_working_folder_is_not_run(only_compiler, tmp_path, monkeypatch):
    only_compiler("false")
    (tmp_path / "fake").rename(tmp_path / "cc")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", ".")
    assert load_library(SOURCE) == []


def test_a_broken_compiler_is_passed_over(monkeypatch):
    monkeypatch.setenv("CC", "false")
    assert isinstance(load_library(SOURCE), ctypes.CDLL)


def test_complaints_are_returned(monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert "error" in load_library("not C")[0]


def test_zig_serves_where_there_is_no_other(monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    assert load_library(SOURCE).answer(3) == 20
