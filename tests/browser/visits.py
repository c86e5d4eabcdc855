"""Serve a built site on loopback, open its pages, and list what is wrong with them."""

import re
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
INSPECT = Path(__file__).with_name("inspect.js").read_text(encoding="utf-8")

# What must not show: the part of the page to search, and a pattern.
UNWANTED = {
    "machine path": ("all", r"(?<![\w.])/(home|Users|root|tmp|var|work|opt)/|site-packages|C:\\U"),
    "warning": ("outputs", r"\b\w*Warning:|Traceback \(most recent"),
    "progress bar": ("outputs", r"\d%\||\bit/s\b|\[\d\d:\d\d[,\]]"),
    "raw object": ("outputs", r" at 0x[0-9a-f]+|<Figure size|<Axes|\bText\(|np\.(float|int)64\("),
    "raw dump": ("outputs", r"\barray\(\[|\bdtype[:=]|\d\.\d{10}"),
    "raw markup": ("prose", r"`|\{[a-z:-]{2,}\}|\*\*|\\[a-zA-Z]{2,}|\$\$|\$[^\s\d]|:[a-z]+:|\]\("),
}


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextmanager
def serving(site):
    """The site's address. As on GitHub Pages, it is a folder on the server and not its root."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=site.parent)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{site.name}/"
        finally:
            server.shutdown()


@contextmanager
def visiting(browser, address, file, **options):
    """The open page, and a list that gathers its faults. Requests to elsewhere are never sent."""
    faults = []

    def refuse(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    def note_failure(response):
        if response.status >= 400:
            faults.append(f"missing file: {response.url}")

    with browser.new_context(**{"viewport": DESKTOP} | options) as context:
        context.set_default_timeout(120_000)
        context.route(re.compile(f"^(?!{re.escape(address)})"), refuse)
        page = context.new_page()
        page.on("response", note_failure)
        page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        page.goto(address + file)
        page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
        yield page, faults


def faults_in(page):
    """Open everything that is folded, and read the page at a phone's width."""
    page.set_viewport_size(PHONE)
    seen = page.evaluate(INSPECT)
    faults = seen["faults"] + _cut_equations(page)
    for fault, (part, pattern) in UNWANTED.items():
        found = re.finditer(f".{{0,30}}({pattern}).{{0,30}}", seen[part])
        faults += [f"{fault}: {match[0]}" for match in found]
    for slider in page.locator(".pygames-slider").all():
        faults += _slider_faults(slider)
    return faults


def _cut_equations(page):
    """An equation may scroll on a phone, but must show whole on a laptop."""
    page.set_viewport_size(DESKTOP)
    cut = page.locator("div.math mjx-container").evaluate_all(
        "all => all.filter(m => m.scrollWidth > m.clientWidth + 1).map(m => m.textContent)"
    )
    page.set_viewport_size(PHONE)
    return [f"cut equation: {text[:80]}" for text in cut]


def _slider_faults(slider):
    showing = """box => [box.querySelector("output").textContent,
        [...box.querySelectorAll("img")].flatMap((img, k) => img.checkVisibility() ? [k] : [])]"""
    frames = slider.locator("img").evaluate_all("all => all.map(img => img.dataset.value)")
    control, seen = slider.locator("input"), []
    for key in ["End", "Home"] + ["ArrowRight"] * (len(frames) - 1):
        control.press(key)
        seen.append(slider.evaluate(showing))
    pictures = slider.locator("img").evaluate_all("all => new Set(all.map(img => img.src)).size")
    if pictures < 2 or seen[1:] != [[name, [k]] for k, name in enumerate(frames)]:
        return [f"stuck slider: {slider.locator('label').inner_text()}"]
    return []


@cache
def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@cache
def _anchors(path):
    return {element["id"] for element in parsed(path).select("[id]")}


def dead_links(path):
    faults = []
    for link in parsed(path).select("a[href]"):
        url = urlsplit(link["href"])
        if not url.scheme:
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            anchor = unquote(url.fragment)
            if not target.is_file() or (anchor and anchor not in _anchors(target)):
                faults.append(f"dead link: {link['href']}")
    return faults
