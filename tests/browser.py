"""A real Chromium, and a workbench of the test's own."""

import contextlib
import os
import re
import shutil
import subprocess
import sys

import pytest


@contextlib.contextmanager
def chromium():
    api = pytest.importorskip("playwright.sync_api", reason="needs the test extra")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("needs Chromium")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@contextlib.contextmanager
def tab(browser, address, width=1400):
    """Any error of a script fails the test, and so does a dialog that markup might open."""
    page, faults = browser.new_page(viewport={"width": width, "height": 900}), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda own: (faults.extend([own.message] * (own.type == "alert")), own.accept()))
    page.goto(address)
    try:
        yield page
    finally:
        page.close()
    assert not faults


@contextlib.contextmanager
def serving(*arguments, folder="."):
    command = [sys.executable, "-m", "fem", "serve", "--no-browser", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()
            complaints = process.communicate(timeout=60)[1]
    assert os.name == "nt" or (process.returncode, complaints) == (0, "")


def drawn(page):
    """Waits until the report is that of the text."""
    page.wait_for_selector("#report:not(.stale) main[data-drawn]")


def card(page, question):
    """Its number."""
    text = page.locator(".card", has_text=question).locator("b").inner_text()
    return float(text.split()[0])


def put_caret(page, words):
    page.evaluate(
        """words => { const area = document.getElementById("text"), at = area.value.indexOf(words) + words.length;
        area.focus(); area.setSelectionRange(at, at); area.dispatchEvent(new Event("click")); }""",
        words,
    )
