"""Headless Chromium, from the system's packages, that can reach nothing but loopback."""

import os
import shutil

from selenium import webdriver


def open_browser(width, height, niceness=0):
    """A driver for a page of that many CSS pixels. Use it in a `with` statement."""
    driver_path = shutil.which("chromedriver")
    assert driver_path, "chromedriver is missing; run scripts/install_browser.sh"
    options = webdriver.ChromeOptions()
    for argument in (
        *("--headless=new", "--disable-gpu", "--disable-dev-shm-usage"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),  # Chromium refuses root without it
        *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    start = {"preexec_fn": lambda: os.nice(niceness)}
    driver = webdriver.Chrome(options, webdriver.ChromeService(driver_path, popen_kw=start))
    resize(driver, width, height)
    return driver


def resize(driver, width, height):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
