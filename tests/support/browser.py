import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.needs import lacking


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        lacking("no chromium on the PATH, to test the status page in")
    offline = ["--disable-quic", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=offline) as browser:
        yield browser
