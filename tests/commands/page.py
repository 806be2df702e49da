"""Drives a report's page in Chromium."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from recording import RecordingTest


class PageTest(RecordingTest):
    @classmethod
    def setUpClass(cls):
        options = webdriver.ChromeOptions()
        for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking",
                     "disable-component-update", "disable-sync", "disable-dev-shm-usage", "window-size=1280,1100",
                     *["no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(f"--{flag}")
        cls.browser = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        cls.addClassCleanup(cls.browser.quit)

    def open_page(self, recording="rec"):
        self.text("--html=page.html", recording)
        self.browser.get("about:blank")
        self.browser.get((self.folder / "page.html").as_uri())
        self.addCleanup(lambda: self.assertEqual(self.browser.get_log("browser"), []))

    def element(self, selector):
        return self.browser.find_element("css selector", selector)

    def each(self, selector, expression):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.browser.execute_script(script, selector)

    def boxes(self):
        return self.each("#flames button", "[e.dataset.name, +e.dataset.bytes]")

    def sites(self):
        return self.each("#sites button", "e.textContent")
