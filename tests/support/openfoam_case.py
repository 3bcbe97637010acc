"""A box of still gas for OpenFOAM, written file by file."""

import gzip
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from tests.support.scenes import CUBE_FACES, CUBE_VERTICES

ENVIRONMENT = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ}  # Debian's place
TUTORIALS = Path(os.environ.get("FOAM_TUTORIALS", "/usr/share/doc/openfoam-examples/examples"))
SEAMS = "empty wedge symmetry symmetryPlane cyclic cyclicAMI processor processorCyclic".split()
GROUP = "inGroups (wall viewFactorWall);"
# A still gas, for one step: only the radiation matters.
SETTINGS = {
    "system/controlDict": """
        application buoyantSimpleFoam; startFrom startTime; startTime 0; stopAt endTime;
        endTime 1; deltaT 1; writeControl timeStep; writeInterval 1; writePrecision 12;""",
    "system/fvSchemes": """
        ddtSchemes { default steadyState; } gradSchemes { default Gauss linear; }
        divSchemes { default Gauss linear; } laplacianSchemes { default Gauss linear uncorrected; }
        interpolationSchemes { default linear; } snGradSchemes { default uncorrected; }""",
    "system/fvSolution": """
        solvers { ".*" { solver smoothSolver; smoother GaussSeidel; maxIter 2; } }
        SIMPLE { momentumPredictor no; pRefCell 0; pRefValue 101325; }
        relaxationFactors { equations { U 0.7; h 0.7; } }""",
    "constant/g": "dimensions [0 1 -2 0 0 0 0]; value (0 0 0);",
    "constant/turbulenceProperties": "simulationType laminar;",
    "constant/thermophysicalProperties": """
        thermoType { type heRhoThermo; mixture pureMixture; transport const; thermo hConst;
            equationOfState perfectGas; specie specie; energy sensibleEnthalpy; }
        mixture { specie { molWeight 28; } thermodynamics { Cp 1040; Hf 0; }
            transport { mu 2e-5; Pr 0.72; } }""",
    "constant/radiationProperties": """
        radiation on; radiationModel viewFactor; solverFreq 1; absorptionEmissionModel none;
        scatterModel none; sootModel none;
        viewFactorCoeffs { smoothing false; constantEmissivity true; }""",
}


def require_openfoam(missing):
    if not (shutil.which("buoyantSimpleFoam") and shutil.which("mpirun")):
        missing("OpenFOAM, with mpirun, is not installed")


def listed(values):
    return f"{len(values)}({' '.join(map(str, values))})"


class Case:
    def __init__(self, folder, write):
        self.folder, self._write = folder / "case", write

    def put(self, name, body, kind="dictionary"):
        header = (
            "FoamFile "
            f"{{ version 2.0; format ascii; class {kind}; object {name.rpartition('/')[2]}; }}"
        )
        self._write(f"case/{name}", f"/* a test */\n{header}\n{body}\n")

    def field(self, name, dimensions, inside, conditions, kind="volScalarField"):
        conditions = conditions | {kind: f"type {kind}; value uniform {inside};" for kind in SEAMS}
        walls = "\n".join(f"{patch} {{ {text} }}" for patch, text in conditions.items())
        self.put(
            f"0/{name}",
            f"dimensions [{dimensions} 0 0 0]; internalField uniform {inside}; boundaryField "
            f"{{ {walls} }}",
            kind,
        )

    def run(self, *command):
        environment = {**ENVIRONMENT, "PWD": str(self.folder)}
        done = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-500:] + done.stderr
        return done.stdout

    def run_parallel(self, *command):
        count = len(list(self.folder.glob("processor*")))
        options = (
            "--allow-run-as-root --oversubscribe --mca btl self,vader --mca mpi_yield_when_idle 1"
        )
        return self.run("mpirun", *options.split(), "-np", str(count), *command, "-parallel")

    def copy_tutorial(self, name):
        shutil.copytree(next(TUTORIALS.glob(f"heatTransfer/*/{name}")), self.folder)
        for packed in list(self.folder.rglob("*.gz")):
            packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
            packed.unlink()
        for path in self.folder.rglob("decomposeParDict"):  # Debian's build has no Scotch
            path.write_text(re.sub(r"method\s+scotch", "method simple", path.read_text()))

    def split_regions(self, fluids, solids, *options):
        """The steps of a multi-region tutorial's Allrun.pre."""
        self.run("blockMesh")
        self.run("topoSet")
        shutil.copytree(self.folder / "0.orig", self.folder / "0")
        self.run("splitMeshRegions", "-cellZones", "-overwrite")
        for unused in self.folder.glob("*/domain3"):
            shutil.rmtree(unused)
        for region in (*fluids, *solids):
            self.run("changeDictionary", "-region", region, *options)

    def set_entries(self, name, **entries):
        for key, value in entries.items():
            self.run("foamDictionary", name, "-entry", key, "-set", str(value))

    def boundary_values(self, field):
        """For each patch that has values; one value stands for all."""
        text = (self.folder / field).read_text().partition("boundaryField")[2]
        found = re.findall(r"(\w+)\s*{[^}]*?\bvalue\s+(?:uniform|nonuniform[^(]*\()([^);]*)", text)
        return {name: np.array(values.split(), float) for name, values in found}

    def mesh(self, size, cells, grading, radiating, seams=None, vertices=CUBE_VERTICES):
        for name, body in SETTINGS.items():
            self.put(
                name, body, "uniformDimensionedVectorField" if name.endswith("/g") else "dictionary"
            )
        points = " ".join(f"({x} {y} {z})" for x, y, z in vertices * size)
        walls = " ".join(
            f"{name} {{ {(seams or {}).get(name, 'type wall;')} {GROUP * (name in radiating)} "
            f"faces ({listed(loop[::-1])}); }}"
            for name, loop in CUBE_FACES.items()
        )
        self.put(
            "system/blockMeshDict",
            f"vertices ({points}); blocks (hex (0 1 3 2 4 5 7 6) ({cells}) simpleGrading "
            f"({grading})); boundary ({walls});",
        )
        self.run("blockMesh")

    def set_walls(self, temperatures, emissivities):
        anywhere, radiating = (
            '".*"',
            "type greyDiffusiveRadiationViewFactor; qro uniform 0; value uniform 0;",
        )
        held = {
            name: f"type fixedValue; value nonuniform List<scalar> {listed(kelvins)};"
            for name, kelvins in temperatures.items()
        }
        self.field("T", "0 0 0 1", 400, {anywhere: "type zeroGradient;", **held})
        self.field(
            "qr",
            "1 0 -3 0",
            0,
            {
                anywhere: "type calculated; value uniform 0;",
                **dict.fromkeys(temperatures, radiating),
            },
        )
        self.field("U", "0 1 -1 0", "(0 0 0)", {anywhere: "type noSlip;"}, "volVectorField")
        for name, kind in (("p", "calculated"), ("p_rgh", "fixedFluxPressure")):
            self.field(name, "1 -1 -2 0", 101325, {anywhere: f"type {kind}; value uniform 101325;"})
        greys = (
            f"{name} {{ type lookup; emissivity {value}; absorptivity {value}; }}"
            for name, value in emissivities.items()
        )
        self.put("constant/boundaryRadiationProperties", "\n".join(greys))

    def absorbed(self, temperatures, emissivities):
        """One step of the solver; qr on each face of the radiating patches."""
        self.set_walls(temperatures, emissivities)
        self.run("buoyantSimpleFoam")
        values = self.boundary_values("1/qr")
        return {name: values[name] for name in temperatures}

    def wall_faces(self, names):
        """The corners of these patches' faces, as quads, facing into the gas."""
        boundary = (self.folder / "constant" / "polyMesh" / "boundary").read_text()
        loops = np.array([(loop + loop[-1:])[:4] for loop in self.items("faces")], int)
        quads = np.array(self.items("points"), float)[loops[:, ::-1]]
        pattern = r"\s{}\s*{{[^}}]*?nFaces\s+(\d+);\s*startFace\s+(\d+)"
        spans = {
            name: map(int, re.search(pattern.format(name), boundary).groups()) for name in names
        }
        return {name: quads[start : start + count] for name, (count, start) in spans.items()}

    def items(self, name):
        return [
            item.split()
            for item in re.findall(
                r"\(([-\d. e]+)\)", (self.folder / "constant" / "polyMesh" / name).read_text()
            )
        ]
