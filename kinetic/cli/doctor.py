"""The command that checks an installation."""

from typer import Exit


def doctor() -> None:
    """Show versions and devices, and check each device. Paste the output into a bug report."""
    from kinetic.studies import checkup

    for name, fact in checkup.facts().items():
        print(f"{name + ':':16}{fact}")
    print(flush=True)
    failed = False
    for finding in checkup.findings():
        print(finding, flush=True)
        failed |= not finding.passed
    if failed:
        raise Exit(1)
