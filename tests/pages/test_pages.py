"""What the pages draw in Chromium, against the volumes that the command writes."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import Browser, Locator, Page, sync_playwright

Open = Callable[..., Page]
SCAN = """version = 1
projections = { file = "b.npy" }
detector = { rows = 40, columns = 120, column_pitch = 6.0 }
volume = { nx = 70, ny = 60, nz = 21, dx = 5.0, dy = 5.0, dz = 5.0 }

[geometry]
beam = "cone"
source_to_axis = 500.0
source_to_detector = 900.0
angles = { step = 6.0, count = 60 }
"""


def pdfw(line: str) -> None:
    subprocess.run([os.environ["PDFW"], *line.split()], check=True)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def show(browser: Browser, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Open]:
    """Opens a page in a folder with a scan. No page may log an error or fetch anything."""
    monkeypatch.chdir(tmp_path)
    Path("scan.toml").write_text(SCAN)
    pdfw("simulate scan.toml --photons 1e5 -o b.npy")
    faults: list[object] = []

    def open_page(name: str, *, scripts: bool = True, width: int = 1280) -> Page:
        page = browser.new_page(
            java_script_enabled=scripts, viewport={"width": width, "height": 900}
        )
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda it: it.type != "error" or faults.append(it.text))
        page.on("request", lambda it: it.url.startswith(("file:", "data:")) or faults.append(it))
        page.goto(Path(name).absolute().as_uri())
        if scripts:
            page.locator(".viewer:not(.live)").first.wait_for(state="detached")
        picture = f"{Path(name).stem}-{width}{'' if scripts else '-still'}.png"
        page.screenshot(path=Path(os.environ.get("SCREENSHOTS", "."), picture), full_page=True)
        return page

    yield open_page
    assert not faults


def assert_shows(canvas: Locator, values: np.ndarray, low: float, high: float) -> None:
    read = "c => [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]"
    greys = np.reshape(canvas.evaluate(read), (*values.shape, 4))[::-1, :, 0]
    expected = np.clip(255 * (values - low) / (high - low), 0, 255)
    assert np.ptp(expected) > 100
    assert np.abs(greys - expected).max() < 1.5


def set_window(page: Page, low: float, high: float) -> None:
    for name, value in [("low", low), ("high", high)]:
        page.locator(f"input[type=number][name={name}]").first.fill(str(value))


def test_the_report_moves_through_slices_and_windows(show: Open) -> None:
    pdfw("reconstruct scan.toml --lambda 1e4 --iterations 5 -o x.npy --report report.html")
    volume, page = np.load("x.npy"), show("report.html")
    first = page.locator("input[type=number][name=high]").input_value()
    set_window(page, 700, 1300)
    for axis, name in enumerate("zyx"):
        row = page.locator(".row").nth(axis)
        result = row.locator("canvas").last
        assert_shows(result, volume.take(volume.shape[axis] // 2, axis), 700, 1300)
        row.locator("input").fill("15")
        assert row.locator(".slice output").inner_text().startswith(f"{name} = 15 ")
        assert_shows(result, volume.take(15, axis), 700, 1300)

    canvas = page.locator("canvas").nth(1)
    box = canvas.bounding_box()
    assert box is not None and box["width"] / box["height"] == pytest.approx(70 / 60, rel=0.01)
    canvas.hover(position={"x": box["width"] * 30.5 / 70, "y": box["height"] * 20.5 / 60})
    value = page.locator("figcaption output").nth(1).inner_text()
    assert float(value) == pytest.approx(volume[15, 39, 30], abs=2)
    page.get_by_text("Reset").click()
    assert page.locator("input[type=number][name=high]").input_value() == first
    assert show("report.html", scripts=False).locator(".viewer img").count() == 6


def test_the_preview_shows_the_fbp_and_the_data(show: Open) -> None:
    pdfw("preview scan.toml -o preview.html")
    pdfw("reconstruct scan.toml --algorithm fbp -o x.npy")
    page = show("preview.html")
    set_window(page, 0, 1500)
    assert_shows(page.locator("canvas").first, np.load("x.npy")[10], 0, 1500)
    data, viewer = np.load("b.npy"), page.locator(".viewer").last
    low, high = (float(viewer.get_attribute(f"data-{end}") or "") for end in ["low", "high"])
    assert_shows(viewer.locator("canvas").first, data[0], low, high)
    assert_shows(viewer.locator("canvas").last, data[:, 20], low, high)
    narrow = show("preview.html", width=400)
    assert narrow.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_trial_shows_what_each_label_gives_and_zooms_together(show: Open) -> None:
    pdfw("preview scan.toml --try centre --slices 14 -o centre.html")
    page = show("centre.html")
    set_window(page, 0, 1500)
    for figure in page.locator("figure").all():
        pdfw(f"reconstruct scan.toml --algorithm fbp {figure.inner_text()} -o x.npy")
        assert_shows(figure.locator("canvas"), np.load("x.npy")[14], 0, 1500)
    page.locator("select").select_option("4")
    page.locator(".frame").first.evaluate("frame => frame.scrollTo(200, 100)")
    page.wait_for_function(
        "() => [...document.querySelectorAll('.frame')].at(-1).scrollLeft == 200"
    )
