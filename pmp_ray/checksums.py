"""Checksums, by which a stored result shows that it has changed since it was written.

They catch accidents, such as a flipped bit. Someone who edits a result on purpose can also edit its
checksum; catching that is the audit's job.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

_KEY = "checksum"


def checksum(data: bytes | str) -> str:
    """CRC-32, as eight hexadecimal digits."""
    return f"{zlib.crc32(data.encode() if isinstance(data, str) else data):08x}"


def sealed(content: Mapping[str, Any]) -> dict[str, Any]:
    """JSON content with its own checksum, which spacing and the order of keys do not affect."""
    plain = {key: value for key, value in content.items() if key != _KEY}
    return {**plain, _KEY: checksum(json.dumps(plain, sort_keys=True))}


def has_changed(content: Mapping[str, Any]) -> bool:
    """Whether content has changed since it was `sealed`. False if it has no checksum."""
    return _KEY in content and content[_KEY] != sealed(content)[_KEY]
