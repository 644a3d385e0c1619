"""Paths, folders, patterns and archives to streams of bytes."""

import bz2
import glob
import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from rotorwatch.domain.errors import UserError

try:
    # Three times as fast, but installed only where it has a wheel.
    from isal.igzip import open as open_gzip
    from isal.isal_zlib import error as GzipError
except ImportError:
    from gzip import open as open_gzip
    from zlib import error as GzipError  # type: ignore[assignment]

BLOCK_BYTES = 4 << 20
ZIP_MAGIC = b"PK\x03\x04", b"PK\x05\x06"
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": open_gzip,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PACKED = ".gz", ".bz2", ".xz", ".zip"
_TABLES = (
    *(".csv", ".tsv", ".txt", ".dat", ".tab", ".log", ".xlsx", ".xlsm", ".xls", ".ods"),
    *(".parquet", ".pq", ".jsonl", ".ndjson", ".json"),
)
_UNPACKING: tuple[Any, ...] = zlib.error, GzipError, lzma.LZMAError, zipfile.BadZipFile
_DAMAGE = OSError, EOFError, NotImplementedError, *_UNPACKING
_MAX_NESTING = 3
_MAX_RATIO = 200
_HARMLESS_BYTES = 100_000_000
_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass
class Allowance:
    """How far one file may expand, all its members together."""

    path: str
    packed_bytes: int
    limit_gb: float
    used: dict[str, int] = field(default_factory=dict)
    total: int = 0

    def spend(self, member: str, size: int) -> None:
        self.total += max(0, size - self.used.get(member, 0))
        self.used[member] = max(size, self.used.get(member, 0))
        if self.total > self.limit_gb * 1e9:
            raise UserError(
                f"{self.path}: expands to more than {self.limit_gb:g} GB; "
                "if that is expected, unpack it or raise files.max_archive_gb"
            )
        if self.total > max(_HARMLESS_BYTES, _MAX_RATIO * self.packed_bytes):
            raise UserError(
                f"{self.path}: expands to more than {_MAX_RATIO} times its size, which no export does; "
                "if you trust it, unpack it first"
            )


@dataclass
class Gauge:
    """The stream of stored bytes that is being read, whose position shows the progress."""

    stream: IO[bytes] | None = None


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    opener: _Opener
    size: int
    """In bytes; before expansion, for a compressed stream."""
    chosen: bool
    """Named by the user, as against found in a folder or an archive."""
    path: Path | None = None
    """Set if the bytes lie in a file of their own."""
    allowance: Allowance | None = None
    gauge: Gauge = field(default_factory=Gauge)

    @classmethod
    def named(cls, name: str) -> "Source":
        """For a table that is no file."""
        return cls(name, io.BytesIO, 0, chosen=True)

    @property
    def stem(self) -> str:
        name = PurePosixPath(self.name)
        while name.suffix.lower() in (*_PACKED, *_TABLES):
            name = name.with_suffix("")
        return name.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            self.gauge.stream = None
            with self.opener() as stream:
                self.gauge.stream = self.gauge.stream or stream
                yield stream
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"damaged or cut short: {error}"
            raise UserError(f"{self.name}: cannot be read ({cause})") from None

    def progress(self) -> float:
        stream = self.gauge.stream
        return min(stream.tell() / max(self.size, 1), 1) if stream and not stream.closed else 1.0

    def start(self, size: int = 512) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        done = 0
        with self.open() as stream:
            while block := stream.read(size or BLOCK_BYTES):
                done += len(block)
                if self.allowance:
                    self.allowance.spend(self.name, done)
                yield block

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """For formats that are not read from front to back."""
        if self.path:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="rotorwatch-") as folder:
            path = Path(folder, "table")
            with path.open("wb") as copy:
                copy.writelines(self.blocks())
            yield path


def find_sources(paths: Sequence[Path | Source], limit_gb: float) -> list[Source]:
    """In the order given; the files of a folder, pattern or archive in the order of their names."""
    files: dict[Path | Source, Source] = {}
    for given in paths:
        if isinstance(given, Source):
            files[given] = given
            continue
        for path, chosen in _expand(given):
            files.setdefault(path.resolve(), _file(path, chosen))
    return [
        one for file in files.values() for one in _unpack(file, Allowance(file.name, file.size, limit_gb), 0)
    ]


def files_in(folder: Path) -> list[Path]:
    """Those that may be exports, subfolders included."""
    inside = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return [file for file in inside if _wanted(file.relative_to(folder).as_posix())]


def _expand(path: Path) -> list[tuple[Path, bool]]:
    if path.is_dir():
        found = [(file, False) for file in files_in(path)]
        if not found:
            raise UserError(f"{path}: holds no file that ends in {', '.join(_TABLES + _PACKED)}")
        return found
    if path.exists():
        return [(path, True)]
    matches = sorted(glob.glob(str(path.expanduser()), recursive=True))  # noqa: PTH207
    found = [(file, False) for match in map(Path, matches) if match.exists() for file, _ in _expand(match)]
    if not found:
        raise UserError(f"{path}: no such file or folder, and no file matches it as a pattern")
    return found


def _wanted(name: str) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) and part.strip(".") for part in name.split("/"))
    return not hidden and name.lower().endswith(_TABLES + _PACKED)


def _file(path: Path, chosen: bool) -> Source:
    source = Source(str(path), lambda: path.open("rb"), path.stat().st_size, chosen, path)
    if path.is_file():
        return source
    # A pipe can be read only once, and a table is read more often.
    copy = tempfile.NamedTemporaryFile(prefix="rotorwatch-")  # noqa: SIM115
    with source.open() as stream:
        shutil.copyfileobj(stream, copy)
    copy.flush()
    return replace(source, opener=lambda: Path(copy.name).open("rb"), size=copy.tell(), path=None)


def _unpack(source: Source, allowance: Allowance, depth: int) -> Iterator[Source]:
    start = source.start()
    expand = next((opener for magic, opener in _COMPRESSIONS.items() if start.startswith(magic)), None)
    if not expand and not start.startswith(ZIP_MAGIC):
        yield source
    elif depth >= _MAX_NESTING:
        raise UserError(f"{source.name}: archives nested more than {_MAX_NESTING} deep; unpack it first")
    elif expand:
        inner = replace(source, opener=partial(_expanded, source, expand), path=None, allowance=allowance)
        yield from _unpack(inner, allowance, depth + 1)
    else:
        yield from _members(source, allowance, depth)


def _members(archive: Source, allowance: Allowance, depth: int) -> Iterator[Source]:
    with archive.open() as stream, zipfile.ZipFile(stream) as packed:
        members = sorted(packed.infolist(), key=lambda member: member.filename)
    for member in members:
        allowance.spend(f"{archive.name}/{member.filename}", member.file_size)
    if any(member.filename in ("xl/workbook.xml", "xl/workbook.bin", "content.xml") for member in members):
        yield archive
        return
    members = [member for member in members if _wanted(member.filename)]
    if not members and archive.chosen:
        raise UserError(f"{archive.name}: holds no file that ends in {', '.join(_TABLES)}")
    for member in members:
        name = f"{archive.name}/{member.filename}"
        if member.flag_bits & 1:
            raise UserError(f"{name}: protected by a password; unpack it first")
        chosen = archive.chosen and len(members) == 1
        inner = Source(name, partial(_member, archive, member), member.file_size, chosen, allowance=allowance)
        yield from _unpack(inner, allowance, depth + 1)


@contextmanager
def _expanded(source: Source, expand: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with source.opener() as packed, expand(packed) as stream:
        source.gauge.stream = source.gauge.stream or packed
        yield stream


@contextmanager
def _member(archive: Source, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if archive.path:
        with _index(archive, archive.path).open(member) as inner:
            yield inner
        return
    with archive.opener() as stream, zipfile.ZipFile(stream) as packed, packed.open(member) as inner:
        yield inner


@lru_cache(maxsize=1)
def _index(archive: Source, path: Path) -> zipfile.ZipFile:
    """Reading the list of members anew for each of them would take quadratic time."""
    return zipfile.ZipFile(path)
