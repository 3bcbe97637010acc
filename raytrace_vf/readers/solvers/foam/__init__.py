"""The parts of an OpenFOAM case."""
