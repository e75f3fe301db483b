"""The one place where a text file's bytes become characters."""

import codecs

from onebit_client.files._variables import FileError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def decode(data: bytes) -> str:
    """The text with plain line ends.

    Bytes that are not UTF-8 survive as surrogates. So a title in a legacy code page does no harm, no
    code page has to be guessed, and a number with such a byte in it is refused as a number.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise FileError(f"it starts as {encoding.upper()} text, but is damaged or cut short") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    first, second = data[0:8:2], data[1:8:2]
    if len(data) >= 8 and all(first) and not any(second):
        return "utf-16-le"
    if len(data) >= 8 and all(second) and not any(first):
        return "utf-16-be"
    return "utf-8"
