"""The code of docs/three_questions.md, on the `paper` stand-in.

python -m benchmarks.three_questions
"""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.manual import BLOCK, commands_in, printed_by

PAGE = Path(__file__).parent.parent / "docs/three_questions.md"
FULL_SIZE = {
    "university=tiny": "university=paper",
    "SEEDS = 8": "SEEDS = 50",
    '"tiny", 4, 8': '"paper", 40, 50',
    '"tiny", 8': '"paper", 50',
}

if __name__ == "__main__":
    page = PAGE.read_text()
    for small, full in FULL_SIZE.items():
        assert small in page
        page = page.replace(small, full)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for language, code in BLOCK.findall(page):
            if language == "python":
                print(printed_by(code), flush=True)
            for name, arguments in commands_in(code):
                line = [sys.executable, "-m", f"pmp_ray.{name}", *arguments]
                subprocess.run(line, check=True, stdout=sys.stderr)
