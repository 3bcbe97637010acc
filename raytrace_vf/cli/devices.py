"""``raytrace-vf devices``."""

import click

from raytrace_vf.cli.printing import say
from raytrace_vf.errors import BackendError


@click.command("devices")
def command() -> None:
    """Show which back ends work here, and why not."""
    from raytrace_vf.compiling.threads import available_cores
    from raytrace_vf.tracing.cuda.gpus import find_gpus

    say(f"cpu: works, on {available_cores()} cores")
    try:
        gpus = find_gpus()
    except BackendError as error:
        gpus = []
        say(f"cuda: not available: {error}")
    for gpu in gpus:
        say(
            f"cuda: GPU {gpu.index} ({gpu.name}): {gpu.fault or 'works, and passed the self-check'}"
        )
    say(f"auto takes: {'cuda' if any(gpu.fault is None for gpu in gpus) else 'cpu'}")
