"""The status page in Chromium. With SCREENSHOTS set to a folder, pictures of it are saved there."""

import os
import shutil
import tempfile
from pathlib import Path

from demo import DemoTest, eventually, start
from selenium import webdriver


class Page(DemoTest):
    options = ("--dead", "5")

    def setUp(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync --hide-scrollbars --lang=en-US"
        for flag in flags.split() + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        service = webdriver.ChromeService(shutil.which("chromedriver"))
        self.browser = self.enterContext(webdriver.Chrome(options=options, service=service))

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(node => node.innerText)"
        return self.browser.execute_script(script, selector)

    def shown(self, selector, *parts):
        """The text of the first such element that comes to hold all the parts."""
        return eventually(lambda: [text for text in self.texts(selector) if all(part in text for part in parts)])[0]

    def look(self, width, height, scheme):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        self.assertLessEqual(self.browser.execute_script("return document.documentElement.scrollWidth"), width)
        if folder := os.environ.get("SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{width}-{scheme}.png")
        return self.browser.execute_script("return getComputedStyle(document.body).backgroundColor")

    def test_it_shows_load_devices_values_and_a_dead_meter(self):
        self.browser.get(f"http://{self.http}/")
        self.assertRegex(self.shown(".device", "er9-8", "online"), r"\d+ ms")
        self.shown(".device", "veris-h8036-5", "offline", "check that it is powered")
        self.assertRegex(self.shown(".meter", "unit 101", "s old"), r"voltage_ln\s+27\d(\.\d)? V")
        self.assertRegex(self.shown(".meter", "unit 105", "not yet read"), r"power\s+–")
        self.shown(".bus", "panel", "gateway")
        eventually(lambda: "load 0%" not in self.shown(".bus", "panel"))
        self.assertGreater(self.browser.execute_script("return document.querySelector('path').getBBox().height"), 5)
        self.assertNotEqual(self.look(1200, 760, "light"), self.look(360, 1400, "dark"))
        loaded = self.browser.execute_script("return performance.getEntriesByType('resource').map(it => it.name)")
        self.assertEqual([name for name in loaded if not name.startswith(f"http://{self.http}/")], [])

    def test_names_stay_text_and_a_lost_gateway_is_shown(self):
        name = "<img src=x onerror=alert(1)>"
        config = Path(self.enterContext(tempfile.TemporaryDirectory())) / "rtugate.toml"
        config.write_text(f"listen.a.address = '127.0.0.1:0'\nhttp.address = '127.0.0.1:0'\nbus.'{name}'.port = '/no'")
        with start("run", "--config", config) as (_, http):
            self.browser.get(f"http://{http}/")
            self.shown(".bus", name, "port down", "plug the adapter in")
            self.assertEqual(self.texts("img, #lost:not([hidden])"), [])
        self.shown("#lost:not([hidden])", "Lost the gateway")
