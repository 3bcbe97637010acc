"""Compiling the kernel with NVRTC, which needs no GPU."""

import re

from raytrace_vf.tracing.cuda.tracer import COMPILE_OPTIONS, KERNEL_PATH

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


def compile_kernel(architecture):
    """The PTX, and for each kernel its registers, stack bytes and spilled bytes."""
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(KERNEL_PATH.read_bytes(), b"kernel.cu", 0, [], [])
    # CuPy adds the last two itself.
    options = [*COMPILE_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    options += ["-ftz=true", "--device-as-default-execution-space"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [x.encode() for x in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    ptx = b" " * nvrtc.nvrtcGetPTXSize(program)[1]
    nvrtc.nvrtcGetPTX(program, ptx)
    nvrtc.nvrtcDestroyProgram(program)
    pattern = (
        r"Function properties for (\w+).*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
        r"(\d+) bytes spill loads.*?Used (\d+) registers"
    )
    return ptx.decode(), {
        name: {"registers": int(registers), "stack": int(stack), "spills": int(stores) + int(loads)}
        for name, stack, stores, loads, registers in re.findall(pattern, log.decode(), re.S)
    }
