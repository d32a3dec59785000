"""A real S3 server on a test host: SeaweedFS, with one bucket that only the hosts' keys open."""

import os
import shutil
from pathlib import Path

from tests.helpers import ROOT
from tests.hosts.network import ADDRESSES, HOME

PORT = 8333
ENDPOINT = f"{ADDRESSES['servers']}:{PORT}"
WEED = shutil.which("weed", path=f"{ROOT / '.venv-seaweedfs/bin'}:{os.environ['PATH']}")
WHY_NO_S3 = "needs SeaweedFS's `weed` on PATH; `make seaweedfs` installs it, with micromamba"

_FILE_SYSTEM = f"""
import sys
from pyarrow import fs
s3 = fs.S3FileSystem(
    endpoint_override="{ENDPOINT}", scheme="http", region="us-east-1", allow_bucket_creation=True
)
"""
_MAKE_BUCKET = _FILE_SYSTEM + 's3.create_dir("bucket"); s3.open_output_stream("bucket/up").close()'
_DOWNLOAD = f"""{_FILE_SYSTEM}
from pathlib import Path
for found in s3.get_file_info(fs.FileSelector("bucket/" + sys.argv[1], recursive=True)):
    if found.is_file:
        Path(found.path).parent.mkdir(parents=True, exist_ok=True)
        Path(found.path).write_bytes(s3.open_input_file(found.path).read())
"""


class S3Server:
    """Starts the server. It takes the keys that it accepts from its own AWS variables."""

    def __init__(self, host):
        self._host, self._has_bucket = host, False
        (host.home / "weed").mkdir()
        self._server = host.start(
            Path(WEED).resolve(),
            "server",
            "-master.telemetry=false",
            f"-ip={host.address}",
            f"-dir={HOME}/weed",
            "-master.volumeSizeLimitMB=64",
            "-volume.max=50",
            "-volume.minFreeSpace=100MiB",
            "-s3",
            f"-s3.port={PORT}",
        )

    def uri(self, folder):
        """The URI of a folder in the bucket, once the server is ready for it."""
        if not self._has_bucket:
            self._server.wait_for(lambda: self._host.reaches(self._host, PORT))
            self._host.run("python", "-c", _MAKE_BUCKET)
            self._has_bucket = True
        return f"s3://bucket/{folder}?region=us-east-1&scheme=http&endpoint_override={ENDPOINT}"

    def download(self, folder):
        """Fetch a folder of the bucket with pyarrow alone. Returns where the tests can read it."""
        self._host.run("python", "-c", _DOWNLOAD, folder)
        return self._host.home / "bucket" / folder
