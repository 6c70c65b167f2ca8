"""Paganin's filter gives Algotom's frames, at the energy and distance that a beamline states."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from algotom.prep.filtering import fresnel_filter
from scipy import ndimage

import pdfw

KEV, MILLIMETRES, PIXEL, RATIO = 25.0, 60.0, 0.002, 300.0
INSTRUMENT = "measurement/instrument"
LAYOUTS = {
    "nxtomo": {
        "entry/instrument/detector/data": (None, None),
        "entry/instrument/detector/distance": (MILLIMETRES / 1e3, "m"),
        "entry/instrument/detector/x_pixel_size": (PIXEL, "mm"),
        "entry/beam/incident_energy": (KEV, "keV"),
    },
    "dxchange": {
        "exchange/data": (None, None),
        f"{INSTRUMENT}/camera_motor_stack/setup/camera_distance": (MILLIMETRES, None),
        f"{INSTRUMENT}/detector/x_pixel_size": (PIXEL, "mm"),
        f"{INSTRUMENT}/monochromator/energy": (1e3 * KEV, "eV"),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_filter_is_algotoms(layout: str, tmp_path: Path) -> None:
    texture = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(4, 160, 160)), (0, 2, 2)
    )
    frames = (0.6 + texture / 2).astype("f4")
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for path, (value, unit) in LAYOUTS[layout].items():
            file[path] = frames if value is None else value
            if unit:
                file[path].attrs["units"] = unit
    plain = {"angles": "0:180", "flat": 1, "air": 0, "centre": 79.5, "dead_pixels": False}
    found = pdfw.read(tmp_path / "scan.h5", delta_over_beta=RATIO, **plain).projections

    ratio = np.pi * 1.239842e-6 / KEV * MILLIMETRES * RATIO / PIXEL**2
    # Its padding stretches its frequencies. Without any it wraps, so the middle is compared.
    filtered = [fresnel_filter(it, ratio, dim=2, pad=0, apply_log=False) for it in frames]
    expected, middle = -np.log(filtered), np.s_[:, 40:-40, 40:-40]
    assert np.std((found - expected)[middle]) < 0.04 * np.std(expected[middle])
