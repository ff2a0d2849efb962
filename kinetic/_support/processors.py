"""How many cores this process may keep busy."""

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath


def cores() -> int:
    """The fewer of those in its CPU affinity and those that its cgroups pay for."""
    known = hasattr(os, "sched_getaffinity")
    allowed = len(os.sched_getaffinity(0)) if known else os.cpu_count() or 1
    return math.ceil(min(allowed, quota()))


@functools.cache
def quota(root: Path = Path("/")) -> float:
    """The least along the nested groups. Under systemd or a batch system, the limit is not at the
    top, where libraries look for a container's."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    least = math.inf
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers:
            mount, names = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):  # version 1
            mount, names = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / part for part in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # "max" and -1 stand for no limit
                time, period = " ".join((folder / name).read_text() for name in names).split()
                least = min(least, int(time) / int(period)) if int(time) > 0 else least
    return least
