"""Chromium, for the page. With SCREENSHOTS set to a folder, `look` saves pictures there."""

import os
import shutil
import unittest

from demo import eventually
from selenium import webdriver

SCREENS = {"wide": (1440, 900), "phone": (375, 1300)}


class BrowserTest(unittest.TestCase):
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
        self.resize(*SCREENS["wide"])

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(node => node.innerText)"
        return self.browser.execute_script(script, selector)

    def shown(self, selector, *parts):
        """The text of the first such element that comes to hold all the parts."""
        return eventually(lambda: [text for text in self.texts(selector) if all(part in text for part in parts)])[0]

    def find(self, selector):
        return eventually(lambda: self.browser.find_elements("css selector", selector))[0]

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def look(self, name):
        """Checks that it fits a phone and a wide screen, and follows the reader's light or dark."""
        backgrounds = set()
        for screen in "phone", "wide":
            self.resize(*SCREENS[screen])
            for scheme in "dark", "light":
                features = [{"name": "prefers-color-scheme", "value": scheme}]
                self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
                width = self.browser.execute_script("scrollTo(0, 0); return document.documentElement.scrollWidth")
                self.assertLessEqual(width, SCREENS[screen][0])
                backgrounds.add(self.browser.execute_script("return getComputedStyle(document.body).backgroundColor"))
                if folder := os.environ.get("SCREENSHOTS"):
                    self.browser.save_screenshot(f"{folder}/{name}-{screen}-{scheme}.png")
        self.assertEqual(len(backgrounds), 2)
