"""Compiling the kernel with NVRTC, which needs no GPU."""

import functools
import re
from typing import NamedTuple

from raytrace_vf.tracing.cuda.kernels import COMPILE_OPTIONS, source

ARCHITECTURES = (60, 70, 75, 80, 86, 89, 90, 100, 120)


class Compiled(NamedTuple):
    ptx: str
    cubin: bytes
    usage: dict  # for each kernel: its registers, and its bytes of stack, spills and shared memory


@functools.cache
def compile_kernels(architecture, text=None):
    from cuda.bindings import nvrtc

    def fetch(part):
        content = b" " * getattr(nvrtc, f"nvrtcGet{part}Size")(program)[1]
        getattr(nvrtc, f"nvrtcGet{part}")(program, content)
        return content

    _, program = nvrtc.nvrtcCreateProgram((text or source()).encode(), b"kernels.cu", 0, [], [])
    options = [*COMPILE_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v", "-lineinfo"]
    options += ["-ftz=true", "--device-as-default-execution-space"]  # CuPy adds these itself
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [x.encode() for x in options])
    log = fetch("ProgramLog").decode()
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
    ptx, cubin = fetch("PTX").decode(), fetch("CUBIN")
    nvrtc.nvrtcDestroyProgram(program)
    pattern = (
        r"Function properties for (\w+).*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
        r"(\d+) bytes spill loads.*?Used (\d+) registers(?:[^\n]*?(\d+) bytes smem)?"
    )
    usage = {
        name: {
            "registers": int(registers),
            "stack": int(stack),
            "spills": int(stores) + int(loads),
            "shared": int(shared or 0),
        }
        for name, stack, stores, loads, registers, shared in re.findall(pattern, log, re.S)
    }
    return Compiled(ptx, cubin, usage)
