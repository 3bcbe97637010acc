"""``python -m raytrace_vf``."""

from raytrace_vf.cli.main import start

start()
