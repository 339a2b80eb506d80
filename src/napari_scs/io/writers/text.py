"""Names that came from users and instruments, made fit for XML, JSON and UTF-16."""

import re

# Control codes, and the halves of characters that an undecodable file name is left with.
_CONTROLS = re.compile("[\x00-\x1f\x7f]")
_INVALID = re.compile("[\ud800-\udfff\ufffe\uffff]")


def valid(text: object) -> str:
    return _INVALID.sub("\ufffd", _CONTROLS.sub(" ", str(text)))
