"""Keeping keys and passwords out of messages, manifests and MLflow."""

import re


def redact(text: str) -> str:
    """Hide the credentials in any URI within the text."""
    text = re.sub(r"(?<=://)[^\s?]+@", "***@", text)
    return re.sub(
        r"(?i)([?&][\w-]*(?:secret|token|password|key|sig)[\w-]*=)[^&\s'\"]+", r"\1***", text
    )
