"""Take the README's picture: python -m benchmarks.screenshot lake/reports/storm/first/report.html

The report is that of docs/own-feeder.md. It needs Playwright, and Chromium on PATH.
"""

import argparse
import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

BROWSER_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
)
SHARPNESS = 1.25


def screenshot(page_file: Path, picture: Path, width: int, height: int) -> None:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        raise SystemExit("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS)
        page = browser.new_page(viewport={"width": width, "height": height}, device_scale_factor=SHARPNESS)
        page.goto(page_file.resolve().as_uri())
        png = page.screenshot()
    # A palette makes the file a third of the size, which matters for one that is committed.
    Image.open(io.BytesIO(png)).convert("RGB").quantize(dither=Image.Dither.NONE).save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Take a picture of the top of a report or plan page.")
    parser.add_argument("page", type=Path)
    parser.add_argument("--to", type=Path, default=Path("docs/images/report.png"))
    parser.add_argument("--width", type=int, default=1280)
    parser.add_argument("--height", type=int, default=1100)
    arguments = parser.parse_args()
    screenshot(arguments.page, arguments.to, arguments.width, arguments.height)
    print(f"{arguments.to}: {arguments.to.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
