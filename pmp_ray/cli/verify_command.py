"""`python -m pmp_ray.verify`"""

import logging
from collections import Counter
from collections.abc import Iterator

from pmp_ray.audit import Audit
from pmp_ray.engine.conventions import INFERRED
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.progress import Progress
from pmp_ray.reporting.names import in_full
from pmp_ray.reporting.terminal import progress_display, show
from pmp_ray.reporting.terminal_tables import describe_university
from pmp_ray.settings.request import Request
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.manifest import read_manifest
from pmp_ray.sweeps import folder as sweep_folder
from pmp_ray.sweeps.verify import audit_sweep
from pmp_ray.tables.build.reading import rule_lines
from pmp_ray.term import folder as term_folder
from pmp_ray.term.verify import audit_term

log = logging.getLogger(__name__)


def run(requests: list[Request]) -> int:
    return max(
        _verify(Folder(request.required("input")), request["max_findings"]) for request in requests
    )


def _audits(folder: Folder, progress: Progress) -> Iterator[tuple[str, Audit]]:
    manifest = read_manifest(
        folder, {own.KIND: own.FORMAT_VERSION for own in (sweep_folder, term_folder)}
    )
    if unknown := [name for name in manifest.get("measures", []) if name not in MEASURES]:
        log.warning(
            f"This pmp-ray lacks the measures {', '.join(unknown)}, so they are not checked."
        )
    if manifest["kind"] == term_folder.KIND:
        checked = audit_term(stored := term_folder.TermFolder(folder, manifest))
        # A pass means little without the rules that it was a pass of.
        show(*(rule_lines(stored.input.reading.rules) if checked.passed else ()))
        yield "", checked
        return
    sweep = sweep_folder.SweepFolder(folder, manifest)
    show(describe_university(sweep.university), f"Benchmark: {in_full(sweep.benchmark)}.")
    show(*[INFERRED] * (sweep.conventions == "inferred"))
    yield from audit_sweep(sweep, progress)


def _verify(folder: Folder, max_findings: int) -> int:
    checked, failed, lines, count = Counter[str](), Counter[str](), list[str](), 0
    with progress_display() as progress:
        for place, audit in _audits(folder, progress):
            count += 1
            for claim, findings in audit.checks.items():
                checked[claim] += 1
                failed[claim] += len(findings)
                room = max(max_findings - failed[claim] + len(findings), 0)
                lines += [f"{place}{finding}" for finding in findings[:room]]
    show("")
    for claim, times in checked.items():
        verdict = f"FAILED ({failed[claim]:,})" if failed[claim] else "ok"
        show(f"  {verdict:<12}{claim}" + (f" ({times:,} allocations)" if count > 1 else ""))
    if not failed.total():
        show(f"\nThe audit of {folder} passed.")
        return 0
    hidden = failed.total() - len(lines)
    show("", *lines, *([f"… and {hidden:,} more; raise max_findings= to see them."] * bool(hidden)))
    show(f"\nThe audit of {folder} FAILED.")
    return 1
