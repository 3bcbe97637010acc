"""``python -m raytrace_vf``."""

from raytrace_vf.cli.main import main

main(prog_name="raytrace-vf")
