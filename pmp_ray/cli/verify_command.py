"""`python -m pmp_ray.verify`"""

from pmp_ray.library.verifying import Verdict, verify_folder
from pmp_ray.reporting.terminal import progress_display, show
from pmp_ray.settings.request import Request
from pmp_ray.storage.folder import Folder


def run(requests: list[Request]) -> int:
    """Audit each folder. The exit status is 1 if any check failed."""
    status = 0
    for request in requests:
        with progress_display() as progress:
            verdict = verify_folder(request, progress)
        _show_verdict(verdict, Folder(request["input"]))
        if verdict.failed.total():
            status = 1
    return status


def _show_verdict(verdict: Verdict, folder: Folder) -> None:
    show(*verdict.about, "")
    for claim, times in verdict.checked.items():
        outcome = f"FAILED ({verdict.failed[claim]:,})" if verdict.failed[claim] else "ok"
        count = f" ({times:,} allocations)" if verdict.n_allocations > 1 else ""
        show(f"  {outcome:<12}{claim}{count}")
    if verdict.not_checked:
        show(
            "\nNot checked:", *(f"  {claim[0].upper()}{claim[1:]}" for claim in verdict.not_checked)
        )
    if not verdict.failed.total():
        extent = ", as far as it could go" if verdict.not_checked else ""
        show(f"\nThe audit of {folder} passed{extent}.")
        return
    show("", *verdict.findings)
    hidden = verdict.failed.total() - len(verdict.findings)
    if hidden:
        show(f"… and {hidden:,} more; raise max_findings= to see them.")
    show(f"\nThe audit of {folder} FAILED.")
