"""Writes the small DXchange and NXtomo files in fixtures/ with h5py.

Each holds 8 views, 22.5 degrees apart, of 2 rows and 5 columns, whose line integrals are
0.1 + 0.1 view + 0.03 row + 0.007 column.
"""

from pathlib import Path

import h5py
import numpy as np

FOLDER = Path(__file__).parent / "fixtures"
VIEW, ROW, COLUMN = np.indices((8, 2, 5))
INTEGRALS = (0.1 + 0.1 * VIEW + 0.03 * ROW + 0.007 * COLUMN).astype("f4")
DARK = np.full((1, 2, 5), 100, "f4")
FLAT = DARK + 9000
COUNTS = DARK + 9000 * np.exp(-INTEGRALS)
DEGREES = 22.5 * np.arange(8)


def write(name: str, items: dict[str, object], attributes: dict[str, str]) -> None:
    """Keys of `attributes` are "path@name"."""
    with h5py.File(FOLDER / name, "w") as file:
        for path, value in items.items():
            file[path] = value
        for key, text in attributes.items():
            path, attribute = key.split("@")
            file[path].attrs[attribute] = text


def main() -> None:
    sinograms = {
        "exchange/data": COUNTS.swapaxes(0, 1),
        "exchange/data_white": FLAT,
        "exchange/data_dark": DARK,
        "exchange/theta": np.radians(DEGREES),
    }
    write("radians.h5", sinograms, {"exchange/data@axes": "y:theta:x"})
    write("no-angles.h5", {"exchange/data": INTEGRALS}, {})
    write("dangling.h5", {"exchange/data": h5py.ExternalLink("gone.h5", "/data")}, {})

    spoilt = np.zeros_like(DARK)
    frames = [DARK, FLAT - 500, COUNTS[:4], spoilt, COUNTS[4:], FLAT + 500]
    write("frames.h5", {"frames": np.concatenate(frames)}, {})
    detector = "scan 7/tomo_entry/instrument/detector"
    entry = {
        "broken": h5py.SoftLink("/nowhere"),
        f"{detector}/data": h5py.ExternalLink("frames.h5", "/frames"),
        f"{detector}/image_key": [2.0, 1, 0, 0, 0, 0, 3, 0, 0, 0, 0, 1],
        f"{detector}/x_pixel_size": 6.5,
        "scan 7/tomo_entry/sample/rotation_angle": [
            0,
            0,
            *DEGREES[:4],
            9,
            *DEGREES[4:],
            0,
        ],
    }
    write("linked.nxs", entry, {f"{detector}/x_pixel_size@units": "um"})


if __name__ == "__main__":
    main()
