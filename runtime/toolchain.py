"""C source to a loaded library, through the first compiler that works and a cache that only the user can write."""

import contextlib
import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

_FLAGS = ("-O2", "-funroll-loops", "-shared", "-fno-math-errno", "-ffp-contract=fast", "-fopenmp-simd")
_COMPILE_SECONDS = 60  # and as long again for every 100 kB of source
_hung_compilers: set[str] = set()


def load_library(source: str) -> ctypes.CDLL | list[str]:
    """The library, or else what each compiler said against it: nothing, if there is no compiler."""
    complaints = []
    for command in _commands():
        try:
            if command[0] not in _hung_compilers:
                return _load(source, command)
        except subprocess.TimeoutExpired:
            _hung_compilers.add(command[0])
        except OSError as error:
            complaints.append(f"{command[0]}: {error}")
        if command[0] in _hung_compilers:
            complaints.append(f"{command[0]}: it did not finish in time")
    return list(dict.fromkeys(complaints))


def _commands() -> Iterator[list[str]]:
    """Each compiler with the flags for this processor, and then without, which some do not know."""
    windows = sys.platform == "win32"
    flags = [*_FLAGS] if windows else [*_FLAGS, "-fPIC", "-lm"]
    # Under Rosetta the compiler's own architecture is not that of Python.
    architecture = ["-arch", platform.machine()] * (sys.platform == "darwin")
    for name, *words in (*_chosen_compiler(), ["cc"], ["clang"], ["gcc"]):
        program = shutil.which(name)
        # Windows looks in the working folder too, which may hold a stranger's files.
        if program and (os.path.isabs(program) or os.path.dirname(name)):
            command = [os.path.abspath(program), *words, *architecture, *flags]
            if not windows:  # where gcc does not align the stack for AVX
                yield [*command, "-march=native"]
            yield command
    zig = importlib.util.find_spec("ziglang")
    if zig and zig.origin:
        program = str(Path(zig.origin).with_name("zig" + ".exe" * windows))
        if os.path.isfile(program):
            if sys.platform == "linux":
                # With a C library zig would first spend seconds building it. The process has the maths already.
                yield [program, "cc", *_FLAGS, "-fPIC", "-march=native", "-nostdlib"]
            yield [program, "cc", *flags]


def _chosen_compiler() -> Iterator[list[str]]:
    text = os.environ.get("CC", "")
    with contextlib.suppress(ValueError):
        words = [text] if os.path.isfile(text) else shlex.split(text, posix=sys.platform != "win32")
        if words:
            yield [words[0].strip('"'), *words[1:]]


def _load(source: str, command: list[str]) -> ctypes.CDLL:
    compiler = os.stat(command[0])
    key = _digest(repr((source, command, compiler.st_size, compiler.st_mtime_ns, _processor())).encode())
    # The key is compiled in, which tells this library from any other.
    source += f'\n#ifdef _WIN32\n__declspec(dllexport)\n#endif\nconst char epilang_key[] = "{key}";\n'
    if cache := _cache_folder():
        for library in cache.glob(f"{key}-*"):
            with contextlib.suppress(OSError):
                if library.name == _library_name(key, library.read_bytes()):
                    return ctypes.CDLL(str(library))
        with contextlib.suppress(OSError):  # a full disk, or one that may not hold programs
            return _build(source, command, key, cache)
    return _build(source, command, key, None)


def _library_name(key: str, code: bytes) -> str:
    """Loading a truncated library kills the process, so the name holds a checksum. No good file is ever replaced."""
    elf = code.startswith(b"\x7fELF") and len(code) >= 64
    # The table of sections comes last. The loaders of the other formats check the length themselves.
    start, size, count = struct.unpack_from("=Q10xHH", code, 40) if elf else (0, 0, 0)
    if key.encode() not in code or start + size * count > len(code):
        raise OSError("what it wrote is not the whole library of this model")
    return f"{key}-{_digest(code)}" + {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")


def _build(source: str, command: list[str], key: str, cache: Path | None) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as folder:
        Path(folder, "model.c").write_text(source, encoding="utf-8")
        built = Path(folder, "model.dll" if sys.platform == "win32" else "model.so")
        # A linker needs a library after the code that uses it.
        words = sorted([*command, "model.c", "-o", built.name], key=lambda word: word == "-lm")
        places = ["TMPDIR"] if cache else ["TMPDIR", "ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"]
        with_libc = command[1] == "cc" and "-nostdlib" not in command  # zig builds that first, which can take minutes
        _run_compiler(words, folder, places, _COMPILE_SECONDS * (1 + 10 * with_libc + len(source) / 1e5))
        code = built.read_bytes()
        library = Path(cache or folder, _library_name(key, code))
        try:
            built.replace(library)
        except PermissionError:  # on Windows, if another process has loaded the same
            if library.read_bytes() != code:
                raise
        try:
            return ctypes.CDLL(str(library))
        except OSError as error:
            raise OSError(f"its library cannot be loaded ({error}); may that folder hold programs?") from None


def _run_compiler(words: list[str], folder: str, places: list[str], seconds: float) -> None:
    """All that it writes stays in the folder, and none of its processes outlives a timeout or Ctrl-C."""
    with open(os.path.join(folder, "log"), "w+", errors="replace") as log:
        compiler = subprocess.Popen(
            words, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=folder, start_new_session=True,
            env=os.environ | dict.fromkeys(places, folder),
        )  # fmt: skip
        try:
            compiler.wait(seconds)
        finally:
            if compiler.returncode is None:
                if sys.platform != "win32":
                    with contextlib.suppress(OSError):
                        os.killpg(compiler.pid, signal.SIGKILL)
                compiler.kill()
                compiler.wait()
        if compiler.returncode:
            log.seek(0)
            said = log.read(100_000).strip().splitlines() or [f"exit status {compiler.returncode}"]
            raise OSError(next((line for line in said if "error" in line), said[-1])[:300])


def _cache_folder() -> Path | None:
    """None if there is no such folder, or if somebody else could put code into it."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        if not base.is_absolute():
            base = Path.home() / {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
        folder = base / "epilang"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


def _processor() -> str:
    """Machines that share a home folder may not share an instruction set."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
