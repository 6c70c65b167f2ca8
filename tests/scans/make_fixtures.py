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


def write(name: str, items: dict[str, object], attributes: dict[str, object]) -> None:
    """Keys of `attributes` are "path@name"."""
    with h5py.File(FOLDER / name, "w") as file:
        for path, value in items.items():
            file[path] = value
        for key, text in attributes.items():
            path, attribute = key.split("@")
            file[path].attrs[attribute] = text


def nxtomo(entry: str, frames: object, more: dict[str, object]) -> dict[str, object]:
    """An entry of line integrals. The keys of `more` are paths inside it."""
    items = {"instrument/detector/data": frames, "sample/rotation_angle": DEGREES} | more
    return {f"{entry}/{path}": value for path, value in items.items()}


def write_entries() -> None:
    """One file with an entry for each thing that NXtomo can say of the geometry."""
    detector, turns = "instrument/detector", "instrument/detector/transformations"
    pixel = {f"{detector}/x_pixel_size": 6.5}
    distances = {"instrument/source/distance": -2e4, f"{detector}/distance": 48e4}
    jitter = 6.5 * np.array([0, 1, 0, 0, -0.5, 0, 0, 0])
    items = (
        nxtomo("a_darks", INTEGRALS, {f"{detector}/image_key": [2] * 8})
        | nxtomo("flipped", INTEGRALS[:, :, ::-1], {f"{detector}/x_flipped": True})
        | nxtomo("esrf", INTEGRALS[:, :, ::-1], {f"{turns}/rz": 180})
        | nxtomo("mcstas", INTEGRALS[:, ::-1, ::-1], {f"{turns}/rz": 180})
        | nxtomo("lens", INTEGRALS, pixel | {"sample/x_pixel_size": 0.65})
        | nxtomo("narrow", INTEGRALS, pixel | distances)
        | nxtomo("helix", INTEGRALS, pixel | {"sample/y_translation": DEGREES / 3})
        | nxtomo("jitter", INTEGRALS, pixel | {"sample/x_translation": jitter})
    )
    lengths = [path for path in items if path.endswith(("size", "distance", "translation"))]
    attributes: dict[str, object] = {f"{path}@units": "µm" for path in lengths}
    for entry, version in [("esrf", 1.4), ("mcstas", 2.1)]:
        attributes[f"{entry}@version"] = version
        attributes[f"{entry}/{turns}/rz@transformation_type"] = "rotation"
        attributes[f"{entry}/{turns}/rz@vector"] = [0, 0, 1]
    write("entries.nx", items, attributes)


def main() -> None:
    write_entries()
    size = "measurement/instrument/detector/actual_pixel_size_x"
    sized = {"exchange/data": INTEGRALS, "exchange/theta": DEGREES, size: 1.3e-6}
    write("pixel-size.h5", sized, {f"{size}@units": "m"})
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
