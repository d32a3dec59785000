"""What `verify` does: it audits the folder of a sweep or of an allocation."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from pmp_ray.audit import Audit
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.progress import Progress
from pmp_ray.reporting.names import in_full
from pmp_ray.reporting.terminal_tables import describe_university
from pmp_ray.settings.effects import warn_of_idle_settings
from pmp_ray.settings.request import Request
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.manifest import read_manifest, warn_of_other_libraries
from pmp_ray.sweeps import folder as sweep_folder
from pmp_ray.sweeps.recompute import audit_sample
from pmp_ray.sweeps.verify import audit_engine, audit_sweep
from pmp_ray.tables.build.reading import rule_lines
from pmp_ray.term import folder as term_folder
from pmp_ray.term.verify import audit_term

log = logging.getLogger(__name__)


@dataclass
class Verdict:
    """What the audit of one folder found."""

    about: list[str]  # what was audited
    not_checked: list[str]  # for want of the user's functions
    n_allocations: int = 0
    checked: Counter[str] = field(default_factory=Counter)  # by claim: how many allocations
    failed: Counter[str] = field(default_factory=Counter)  # by claim: how many findings
    findings: list[str] = field(default_factory=list)  # the first few against each claim

    def add(self, audits: Iterable[tuple[str, Audit]], max_findings: int) -> None:
        """Count these audits, each of which comes with its place."""
        for place, audit in audits:
            self.n_allocations += 1
            for claim, findings in audit.checks.items():
                room = max(max_findings - self.failed[claim], 0)
                self.findings += [f"{place}{finding}" for finding in findings[:room]]
                self.checked[claim] += 1
                self.failed[claim] += len(findings)


def verify_folder(request: Request, progress: Progress) -> Verdict:
    """Audit the folder that `input` names, whether it holds a sweep or an allocation."""
    folder = Folder(request.required("input"))
    versions = {kind.KIND: kind.FORMAT_VERSION for kind in (sweep_folder, term_folder)}
    manifest = read_manifest(folder, versions)
    unknown = [name for name in manifest.get("measures", []) if name not in MEASURES]
    if unknown:
        log.warning(
            f"This pmp-ray lacks the measures {', '.join(unknown)}, so they are not checked."
        )
    warn_of_idle_settings(request)
    if manifest["kind"] == term_folder.KIND:
        verdict = _verify_term(term_folder.TermFolder(folder, manifest), request)
    else:
        verdict = _verify_sweep(sweep_folder.SweepFolder(folder, manifest), request, progress)
    if verdict.failed.total():
        warn_of_other_libraries(folder, manifest)
    return verdict


def _verify_term(folder: term_folder.TermFolder, request: Request) -> Verdict:
    audit, not_checked = audit_term(folder, request)
    # Passing means little unless the reader is told which schedule rules were checked.
    about = rule_lines(folder.input.reading.rules) if audit.passed else []
    verdict = Verdict(about, not_checked)
    verdict.add([("", audit)], request["max_findings"])
    return verdict


def _verify_sweep(
    folder: sweep_folder.SweepFolder, request: Request, progress: Progress
) -> Verdict:
    about = [describe_university(folder.university), f"Benchmark: {in_full(folder.benchmark)}."]
    if folder.readings.notice:
        about.append(folder.readings.notice)
    engine, not_checked = audit_engine(folder, request)
    if folder.keeps_seats:
        audits = audit_sweep(folder, engine, progress)
    else:
        audits = audit_sample(folder, engine, progress)
        about.append(
            "The folder keeps only metrics. So every file's checksum is tested, and a sample of "
            "its seeds is computed again, audited and compared."
        )
    verdict = Verdict(about, not_checked)
    verdict.add(audits, request["max_findings"])
    if verdict.failed.total() and folder.manifest["registration_sort"] != "stable":
        log.warning(
            f"The markets of {folder.folder} depend on how a processor sorts ties. Verify it on "
            "the kind of processor that made it, or sweep again into a new output=."
        )
    return verdict
