"""What went wrong with MLflow, whether trying again can help, and what the user can do."""

import math
import re
from typing import NamedTuple

from pmp_ray.redaction import redact

LONGEST_REASON = 200  # characters


class Cause(NamedTuple):
    """A kind of failure."""

    pattern: str  # finds it in an error's type, code and message
    remedy: str
    attempts: float = 1  # how often a request is worth making


class TrackingFault(Exception):
    """A request to MLflow failed."""

    def __init__(self, reason: str, cause: Cause) -> None:
        super().__init__(reason, cause)
        self.reason, self.cause = reason, cause


def _status(codes: str) -> str:
    """A pattern for these HTTP statuses, in each of the ways that MLflow's errors give one."""
    return rf"error code ({codes})\b|\b({codes}) (client error|server error|error responses)"


_ELSEWHERE = "set MLFLOW_TRACKING_URI to another store"
DELETED = Cause(
    "must be in the 'active' state",
    "The same command logs it anew.",
)
BUSY = Cause(
    _status("408|429|500|502|503|504"),
    "Run the same command again later to fill it in.",
    math.inf,
)
ABSENT = Cause(
    "Connection refused|Failed to resolve|not translate host name|unreachable|No route to host|"
    "timed out|timeout",
    "Nothing answers there. Start the server or correct MLFLOW_TRACKING_URI, and the same command "
    "fills it in.",
    math.inf,
)
UNKNOWN = Cause("", f"Mend that, or {_ELSEWHERE}. The same command then fills it in.", 3)
# The first that matches counts.
_CAUSES = (
    DELETED,
    BUSY,
    Cause(
        "invalid host header",
        "The server refuses this name for itself. Use the name that its administrator gives, or "
        "have this one added to its --allowed-hosts.",
    ),
    Cause(
        f"UNAUTHENTICATED|unauthorized|not authenticated|{_status('401')}",
        "The server refused the login. Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, "
        "or MLFLOW_TRACKING_TOKEN, to ones that it accepts.",
    ),
    Cause(
        "password authentication failed|access denied for user|login failed for user",
        "The database refused the login. Correct the name and password in MLFLOW_TRACKING_URI.",
    ),
    Cause(
        f"PERMISSION_DENIED|forbidden|{_status('403')}",
        "This account has no permission. Ask the server's administrator for the right to edit the "
        "experiment, or set MLFLOW_EXPERIMENT_NAME to one of your own.",
    ),
    Cause(
        "CERTIFICATE_VERIFY_FAILED|CA certificate bundle",
        "The server's certificate is not trusted. Set MLFLOW_TRACKING_SERVER_CERT_PATH to the file "
        "of the authority that signed it.",
    ),
    Cause(
        "WRONG_VERSION_NUMBER|record.layer.failure|UNKNOWN_PROTOCOL",
        "The server does not speak HTTPS. Begin MLFLOW_TRACKING_URI with http://, or correct its "
        "port.",
    ),
    Cause(
        "ENDPOINT_NOT_FOUND|'not found'|: not found$|"
        "not in a valid JSON|no MLflow experiment|BadStatusLine|"
        rf"Exceeded \d+ redirects|{_status('404|405|501')}",
        "What answers there is not an MLflow server, or is a login page in front of one. Correct "
        "the host, port and path in MLFLOW_TRACKING_URI.",
    ),
    Cause(
        "unsupported URI|invalid url|Failed to parse|Could not parse|Invalid database engine|"
        r"NoSuchModuleError|filesystem tracking backend|Port could not be cast|Invalid IPv6|"
        "Invalid SQLite URL",
        "MLFLOW_TRACKING_URI is not a store's address. Write it as http://HOST:PORT or "
        "sqlite:///PATH, or unset it.",
    ),
    Cause(
        "No module named .boto|import of boto",
        "Its artifacts are on S3, so `pip install boto3` and run the same command again.",
    ),
    Cause(
        "ModuleNotFoundError|ImportError",
        "Install that package, which this store needs, and run the same command again.",
    ),
    Cause(
        "NoCredentialsError|InvalidAccessKeyId|SignatureDoesNotMatch|AccessDenied|NoSuchBucket",
        "Its artifacts are on S3. Set the AWS variables to keys that may write to that bucket.",
    ),
    Cause(
        "not a database|malformed",
        f"The file is damaged, or is no database. Restore it from a copy, move it away, or "
        f"{_ELSEWHERE}. The same command then fills it in.",
    ),
    Cause(
        "disk is full|No space left|quota exceeded|File too large|disk I/O error",
        "The disk is full or failing. Make room, and the same command fills it in.",
        3,
    ),
    Cause(
        "readonly database|read-only|unable to open database|PermissionError|Permission denied|"
        "NotADirectoryError|IsADirectoryError|FileExistsError|FileNotFoundError",
        f"It cannot be written. Check the path, make the file and its folder writable, or "
        f"{_ELSEWHERE}.",
    ),
    Cause(
        "database schema|locate revision|no such (table|column)|duplicate column|"
        r"table \w+ already exists",
        "The store is of another version of MLflow. If it is older, back it up and run "
        f"`mlflow db upgrade URI` on it; or else {_ELSEWHERE}. Then run the same command again.",
    ),
    Cause(
        "mlflow-artifacts URI",
        "The experiment keeps its artifacts behind a server. Set MLFLOW_TRACKING_URI to that "
        "server, or MLFLOW_EXPERIMENT_NAME to a new name.",
    ),
    ABSENT,
    BUSY._replace(
        pattern="database is locked|deadlock|TEMPORARILY_UNAVAILABLE|REQUEST_LIMIT_EXCEEDED|"
        r"RestException INTERNAL_ERROR|error code 5\d\d|failed with exception|connection"
    ),
)


def diagnose(error: BaseException) -> TrackingFault:
    """The fault behind an error of MLflow, of a database's driver or of the system."""
    if isinstance(error, TrackingFault):
        return error
    message = redact(" ".join(str(error).split()))
    # What follows is a web page or a statement with the user's names in it, and could say anything.
    said = re.split(r"\[SQL:|Response body: '\s*<", message)[0]
    unaddressed = re.sub(r"\S*/\S+/\S*|host='[^']*'", "", said)  # so could a path or a host
    evidence = f"{type(error).__name__} {getattr(error, 'error_code', '')} {unaddressed}"
    matches = (cause for cause in _CAUSES if re.search(cause.pattern, evidence, re.IGNORECASE))
    # For a failed connection, what comes before this only repeats the address.
    reason = re.sub(r".*\(Caused by (.*)\)", r"\1", said).strip()
    return TrackingFault(reason[:LONGEST_REASON] or type(error).__name__, next(matches, UNKNOWN))
