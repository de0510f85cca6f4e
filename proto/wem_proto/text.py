"""Decoding text files as editors and spreadsheets save them."""

import codecs
import tomllib
from typing import Any

from wem_proto.errors import InputError


def decode_text(content: bytes, name: str) -> str:
    """UTF-8, UTF-16 with a byte-order mark, or else Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif content.startswith(codecs.BOM_UTF8):
        encodings = ["utf-8-sig"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(
        f"{name}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8."
    )


def parse_toml(content: bytes, name: str, **options: Any) -> dict[str, Any]:
    try:
        return tomllib.loads(decode_text(content, name), **options)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: this is not valid TOML: {error}") from error
