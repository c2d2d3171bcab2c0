"""Unpack a file that is compressed by itself, or alone in a zip archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import IO

from ruinlab.model.errors import InputError

_CLUTTER = re.compile(r"__MACOSX/|(^|/)\.[^/]*$|/$")
_REMARKS = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|docx?|md|html?)$", re.IGNORECASE)


def unpacked(data: bytes, most: int) -> bytes:
    """What a gz, bz2, xz or zip file holds, up to `most` bytes. Other files, and workbooks, stay as they are."""
    packed = io.BytesIO(data)
    file: io.BufferedIOBase | IO[bytes]
    try:
        if data.startswith(b"\x1f\x8b"):
            file = gzip.GzipFile(fileobj=packed)
        elif re.match(rb"BZh\d1AY&SY", data):
            file = bz2.BZ2File(packed)
        elif data.startswith(b"\xfd7zXZ\0"):
            file = lzma.LZMAFile(packed)  # noqa: SIM115
        elif data.startswith(b"PK\x03\x04") and (name := _only_file(archive := zipfile.ZipFile(packed))):
            file = archive.open(name)
        else:
            return data
        with file:
            content: bytes = file.read(most + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"this is not a readable xlsx workbook or packed file ({error}). Save it again, or as CSV."
        ) from error
    if len(content) > most:
        raise InputError(
            f"the file unpacks to more than the limit of {most / 1e6:g} MB. Keep only the rows and columns needed."
        )
    return content


def _only_file(archive: zipfile.ZipFile) -> str | None:
    names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
    if any(name in ("[Content_Types].xml", "mimetype") or name.startswith("xl/") for name in names):
        return None
    names = [name for name in names if not _REMARKS.search(name)] or names
    if len(names) != 1:
        listed = ", ".join(repr(name[:80]) for name in names[:10])
        raise InputError(f"the archive holds {len(names):,} files ({listed}). Unpack the one that is to be read.")
    return names[0]
