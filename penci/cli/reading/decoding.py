"""From bytes to text: by the byte-order mark, else as UTF-8, else in a guessed code page."""

import codecs
import re

from penci._errors import InputError

# The marks of UTF-32 begin with those of UTF-16, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
_SAMPLE = 4096
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in `data`, as valid UTF-8. No byte is replaced or ignored."""
    encoding = encoding or _unicode_form(data)
    if encoding is None:
        _refuse_binary(data[:_SAMPLE])
        try:
            if not data.isascii():
                data.decode()
            return data
        except UnicodeDecodeError:
            encoding = _guess_code_page(data, notes)
    try:
        text = data.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(
            f"--encoding {encoding!r} is not known; common ones are utf-8, utf-16 and cp1252"
        ) from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding} text; correct it, or name the file's encoding "
            "with --encoding (such as cp1252)"
        ) from None
    _refuse_binary(text[:_SAMPLE])
    return text


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every digit and delimiter has a zero byte on the same side.
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _refuse_binary(start: bytes) -> None:
    # Fixed-width exports pad their text with NUL, so that alone is no sign.
    if len(_CONTROL.findall(start)) > len(start) / 100 or start.startswith(b"\0\0"):
        raise InputError(
            "this is neither text nor an Excel, Parquet, Stata, SAS or R file; save it as CSV"
        )


def _guess_code_page(data: bytes, notes: list[str]) -> str:
    lines = [line for line in data.splitlines() if not line.isascii()][:_SAMPLE]
    cells = re.split(rb'[\t,;"]', b",".join(lines))
    foreign = list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:_SAMPLE]
    sample = b"\n".join(foreign)
    as_utf8 = [cell.decode(errors="replace") for cell in foreign]
    if 2 * sum("\ufffd" not in cell for cell in as_utf8) >= len(foreign):
        return "utf-8"  # Damaged UTF-8: a code page would garble all that is intact.
    encoding = "cp1252"
    # Western languages have an accent here and there; other scripts fill whole words.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, encoding]).best()
        encoding = best.encoding if best else encoding
    example = foreign[0].decode(encoding, errors="replace")[:40]
    notes.append(
        f"The file is not UTF-8, so it was read as {encoding}; if {example!r} looks wrong, "
        "pass --encoding."
    )
    return encoding
