"""Uses pdfw and PyTorch in turn, on one GPU: beside_torch.py SCAN DEVICE."""

import importlib.util
import sys

import numpy as np

import pdfw


def check(what: str, found: np.ndarray, wanted: np.ndarray) -> None:
    apart = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
    print(f"{what} differs from the CPU's by {apart:.1e}")
    assert apart < 1e-4


def reconstruct(scan: str, device: str) -> None:
    options = {"lambda_": 4096, "potential": "huber", "delta": 50, "iterations": 3}
    gpu, cpu = (pdfw.reconstruct(scan, device=it, **options).volume for it in (device, "cpu"))
    check("The reconstruction", gpu, cpu)


def main(scan: str, device: str) -> None:
    if not importlib.util.find_spec("torch"):
        print("PyTorch is not installed, so pdfw runs alone.")
        return reconstruct(scan, device)
    import torch

    from pdfw.torch import project

    read = pdfw.read(scan)
    gpu, cpu = (pdfw.Projector(read.geometry, read.grid, device=it) for it in (device, "cpu"))
    # It is made before pdfw's work and used after it, so it shows any harm to PyTorch's memory.
    start = np.random.default_rng(0).random(gpu.volume_shape, np.float32)
    x = torch.tensor(start, device=device, requires_grad=True)
    print(f"PyTorch {torch.__version__} on {torch.cuda.get_device_name(x.device)}")
    reconstruct(scan, device)
    (project(gpu, x).square().sum() / 2).backward()
    check("The gradient", x.grad.cpu().numpy(), cpu.backproject(cpu.project(start)))
    del gpu
    check("PyTorch's sum, once pdfw has let go,", (x + x).detach().cpu().numpy(), 2 * start)


if __name__ == "__main__":
    main(*sys.argv[1:])
