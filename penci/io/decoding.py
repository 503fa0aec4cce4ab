"""From bytes to text: by the byte-order mark, else as UTF-8, else in a guessed code page."""

import codecs
import re
from collections.abc import Callable, Iterable

from penci._errors import InputError
from penci.io.code_pages import guess_code_page

# The marks of UTF-32 begin with those of UTF-16, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
#: Guesses are made from this many bytes, lines or texts.
_SAMPLE = 4096
_EXAMPLE_LENGTH = 40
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
            lines = [line for line in data.splitlines() if not line.isascii()][:_SAMPLE]
            encoding = _guess_encoding(re.split(rb'[\t,;"]', b",".join(lines)), notes)
    try:
        text = data.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise _unknown(encoding) from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding} text; correct it, or name the file's encoding "
            "with encoding= (such as cp1252)"
        ) from None
    _refuse_binary(text[:_SAMPLE])
    return text


def choose_decoder(
    texts: Iterable[bytes], encoding: str | None, notes: list[str]
) -> Callable[[bytes], str]:
    """A function that decodes each of the separate texts in a binary file."""
    if encoding is None:
        foreign = [text for text in texts if not text.isascii()]
        try:
            b"\n".join(foreign).decode()
        except UnicodeDecodeError:
            encoding = _guess_encoding(foreign, notes)
    chosen = encoding or "utf-8"

    def decode(text: bytes) -> str:
        try:
            return text.decode(chosen)
        except LookupError:
            raise _unknown(chosen) from None
        except UnicodeError:
            raise InputError(
                f"{text[:_EXAMPLE_LENGTH]!r} is not valid {chosen} text; name the file's encoding "
                "with encoding= (such as cp1252)"
            ) from None

    return decode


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
            "this is neither text nor an Excel, Parquet, Stata, SAS, SPSS or R file; save it as CSV"
        )


def _guess_encoding(texts: Iterable[bytes], notes: list[str]) -> str:
    foreign = list(dict.fromkeys(text for text in texts if not text.isascii()))[:_SAMPLE]
    encoding = guess_code_page(foreign)
    example = foreign[0].decode(encoding, errors="replace")[:_EXAMPLE_LENGTH]
    notes.append(
        f"The file is not UTF-8, so it was read as {encoding}; if {example!r} looks wrong, "
        "pass encoding=."
    )
    return encoding


def _unknown(encoding: str) -> InputError:
    return InputError(f"encoding={encoding!r} is not known; common ones are utf-8, cp1252 and gbk")
