"""Times another program's projectors: baselines.py astra|leap|texture GPU.

The scan is the flat one that `pdfw selftest` times. It prints the least milliseconds of five runs
as JSON, or null if the program is not installed. Only LEAP has a matched pair.
"""

from __future__ import annotations

import ctypes
import importlib.util
import json
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

WIDTH, SLICES, VOXEL, THICKNESS = 512, 90, 0.9765625, 0.625
COLUMNS, ROWS, COLUMN_PITCH, ROW_PITCH = 888, 64, 1.0239, 1.096436
TO_AXIS, TO_DETECTOR = 541.0, 949.075
DEGREES = [12.0 + 30 * view for view in range(12)]
VOLUME = (SLICES, WIDTH, WIDTH)


def measure(
    project: Callable[[], Any],
    backproject: Callable[[], Any],
    central_ray: Callable[[], float],
    synchronise: Callable[[], Any],
) -> dict[str, float]:
    """The volume starts as ones, so the first view's central ray shows that the work is done."""

    def once(work: Callable[[], Any]) -> float:
        synchronise()
        began = time.perf_counter()
        work()
        synchronise()
        return 1e3 * (time.perf_counter() - began)

    forward = min(once(project) for _ in range(5))
    found, length = central_ray(), WIDTH * VOXEL / math.cos(math.radians(DEGREES[0]))
    assert abs(found / length - 1) < 0.02, f"the central ray is {found} long, and not {length}"
    return {"project": forward, "backproject": min(once(backproject) for _ in range(5))}


def astra(gpu: int) -> dict[str, float]:
    """Its arrays come straight from the driver, so that it needs no other package."""
    import astra

    driver = ctypes.CDLL("libcuda.so.1")

    def call(name: str, *arguments: Any) -> None:
        status = getattr(driver, name)(*arguments)
        assert status == 0, f"{name} gives {status}"

    def ones(kind: str, geometry: Any) -> tuple[int, int]:
        (z, y, x), address = astra.geom_size(geometry), ctypes.c_uint64()
        call("cuMemAlloc_v2", ctypes.byref(address), ctypes.c_size_t(4 * x * y * z))
        call("cuMemsetD32_v2", address, 0x3F800000, ctypes.c_size_t(x * y * z))
        link = astra.data3d.GPULink(address.value, x, y, z, 4 * x)
        return astra.data3d.link(kind, geometry, link), address.value

    def algorithm(name: str, key: str) -> Callable[[], Any]:
        config = {**astra.astra_dict(name), "ProjectionDataId": data, key: volume}
        made = astra.algorithm.create(config)
        return lambda: astra.algorithm.run(made)

    def central_ray() -> float:
        value, index = ctypes.c_float(), ROWS // 2 * len(DEGREES) * COLUMNS + COLUMNS // 2
        at = ctypes.c_uint64(pixels + 4 * index)
        call("cuMemcpyDtoH_v2", ctypes.byref(value), at, ctypes.c_size_t(4))
        return value.value

    context = ctypes.c_void_p()
    call("cuInit", 0)
    call("cuDevicePrimaryCtxRetain", ctypes.byref(context), gpu)
    call("cuCtxSetCurrent", context)
    astra.set_gpu_index(gpu)
    half, top = WIDTH * VOXEL / 2, SLICES * THICKNESS / 2
    grid = astra.create_vol_geom(WIDTH, WIDTH, SLICES, -half, half, -half, half, -top, top)
    detector, angles = (COLUMN_PITCH, ROW_PITCH, ROWS, COLUMNS), [*map(math.radians, DEGREES)]
    rays = astra.create_proj_geom("cone", *detector, angles, TO_AXIS, TO_DETECTOR - TO_AXIS)
    (volume, _), (data, pixels) = ones("-vol", grid), ones("-sino", rays)
    pair = algorithm("FP3D_CUDA", "VolumeDataId"), algorithm("BP3D_CUDA", "ReconstructionDataId")
    return measure(*pair, central_ray, lambda: call("cuCtxSynchronize"))


def leap(gpu: int) -> dict[str, float]:
    import numpy as np
    import torch
    from leapctype import tomographicModels

    model, angles = tomographicModels(), np.array(DEGREES, np.float32)
    model.set_gpu(gpu)
    detector = (ROWS, COLUMNS, ROW_PITCH, COLUMN_PITCH, (ROWS - 1) / 2, (COLUMNS - 1) / 2)
    model.set_conebeam(len(angles), *detector, angles, TO_AXIS, TO_DETECTOR)
    model.set_volume(WIDTH, WIDTH, SLICES, VOXEL, THICKNESS)
    # It would otherwise leave out the volume's corners.
    model.set_diameterFOV(2 * WIDTH * VOXEL)
    volume = torch.ones(VOLUME, device=f"cuda:{gpu}")
    data = torch.zeros((len(angles), ROWS, COLUMNS), device=volume.device)
    return measure(
        lambda: model.project(data, volume),
        lambda: model.backproject(data, volume),
        lambda: float(data[0, ROWS // 2, COLUMNS // 2]),
        lambda: torch.cuda.synchronize(gpu),
    )


def texture_source() -> str:
    names = "WIDTH SLICES VOXEL THICKNESS COLUMNS ROWS COLUMN_PITCH ROW_PITCH TO_AXIS TO_DETECTOR"
    values = {"VIEWS": len(DEGREES), **{name: globals()[name] for name in names.split()}}
    lines = [f"constexpr {type(it).__name__} {name} = {it};\n" for name, it in values.items()]
    return "".join(lines) + Path(__file__).with_name("texture.cu").read_text()


def texture(gpu: int) -> dict[str, float]:
    """The copy of the input into its texture counts, as every iteration would need it."""
    import cupy
    from cupy.cuda import runtime, texture

    cupy.cuda.Device(gpu).use()
    module = cupy.RawModule(code=texture_source(), options=("--use_fast_math",))
    radians = [math.radians(angle) for angle in DEGREES]
    turns = cupy.array([[math.cos(angle), math.sin(angle)] for angle in radians], cupy.float32)

    def kernel(name: str, source: Any, output: Any) -> Callable[[], Any]:
        channel = texture.ChannelFormatDescriptor(32, 0, 0, 0, runtime.cudaChannelFormatKindFloat)
        held = texture.CUDAarray(channel, *source.shape[::-1])
        resource = texture.ResourceDescriptor(runtime.cudaResourceTypeArray, cuArr=held)
        reading = (runtime.cudaFilterModeLinear, runtime.cudaReadModeElementType)
        sampling = texture.TextureDescriptor((runtime.cudaAddressModeBorder,) * 3, *reading)
        sampler, function = texture.TextureObject(resource, sampling), module.get_function(name)
        z, y, x = output.shape

        def run() -> None:
            held.copy_from(source)
            function((-(-x // 16), -(-y // 16), z), (16, 16, 1), (sampler, turns, output))

        return run

    volume = cupy.ones(VOLUME, cupy.float32)
    data = cupy.zeros((len(DEGREES), ROWS, COLUMNS), cupy.float32)
    return measure(
        kernel("project", volume, data),
        kernel("backproject", data, volume),
        lambda: float(data[0, ROWS // 2, COLUMNS // 2]),
        runtime.deviceSynchronize,
    )


PROGRAMS = {
    "astra": (astra, ["astra"]),
    "leap": (leap, ["leapctype", "torch"]),
    "texture": (texture, ["cupy"]),
}

if __name__ == "__main__":
    run, modules = PROGRAMS[sys.argv[1]]
    is_installed = all(map(importlib.util.find_spec, modules))
    print(json.dumps(run(int(sys.argv[2])) if is_installed else None))
