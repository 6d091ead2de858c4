import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

AWKWARD = {
    "area": "<script>document.title='ran'</script>",
    "noise": "$x_$",
    "zone": "[red]",
    "age": "=1+1",
    "rooms": "\x1b[31mred\x07",
    "lot": "面积 :smile: &amp;",
    "price": '"><img src=x>$y^$',
}
SHOWN = [name.replace("\x1b", r"\x1b").replace("\x07", r"\x07") for name in AWKWARD.values()]


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def plots(self):
        """The words in each plot."""
        prefix = "data:image/svg+xml;base64,"
        assert all(address.startswith(prefix) for address in self.addresses)
        drawings = (base64.b64decode(address.removeprefix(prefix)) for address in self.addresses)
        return [
            {text.strip() for text in ElementTree.fromstring(svg).itertext()} for svg in drawings
        ]


@pytest.fixture
def report(run, tmp_path):
    def report(data, target, *flags):
        outcome = run("fit", data, "--target", target, "--report", tmp_path / "page.html", *flags)
        assert outcome.status == 0, outcome.err
        assert "Warning" not in outcome.err
        return outcome, Page((tmp_path / "page.html").read_text("utf-8"))

    return report


@pytest.fixture
def awkward(write_table, house_columns):
    return write_table({AWKWARD[name]: values for name, values in house_columns.items()})


@pytest.mark.parametrize("flags", ["", "-k 3 --stream", "--cv 3 --ridge 0,0.1 --include lot"])
def test_the_page_has_every_part(report, write_table, house_columns, flags):
    data = write_table(house_columns | {"price": ["", *house_columns["price"][1:]]})
    streamed = "--stream" in flags
    outcome, page = report(
        data, "price", "--json", *flags.split(), *["--stability=4"] * (not streamed)
    )
    fit, labels = outcome.json, set().union(*page.plots)
    assert {"BIC", "CV error (MSE)"} & labels
    assert {"near-best", "fitted price", "normal quantile", "leverage"} <= labels
    prices = next(words for words in page.plots if any("points lost" in one for one in words))
    assert set(fit["selected"]) - {"lot"} <= prices
    assert {"area", "change"} <= page.plots[0]
    assert ("There is no resampling" in page.text) == streamed == ("RMSE" not in page.text)
    assert (
        page.text.index("What matters.") < page.text.index("How sure.") < page.text.index("nodes")
    )
    assert fit["notices"]
    for words in (*fit["notices"], *fit["coefficients"], *fit["conclusion"].split(". ")):
        assert words in page.text


def test_classes_get_calibration_and_a_roc_curve(report, write_table, house_columns):
    sold = np.where(house_columns["price"] + 9 * house_columns.pop("noise") > 100, "yes", "no")
    flags = ["--stability", "2", "--assess", "3", "--holdout", "0.3"]
    page = report(write_table(house_columns | {"price": sold}), "price", *flags)[1]
    labels = set().union(*page.plots)
    assert {"true positive rate", "observed share of events"} <= labels
    assert "residual" not in labels
    for words in ("odds ratio", "p-value", "ROC curve of the cross-validated rows", "AUC"):
        assert words in page.text


def test_many_levels_fold_into_one_row(report, write_table, house_columns):
    data = write_table(house_columns | {"street": [f"s{row % 12}" for row in range(90)]})
    page = report(data, "price", "--include", "street", "--stability", 0)[1]
    assert re.search(r"street: 11 coefficients, from .*\s+street=s1", page.text)
    assert "details" in page.tags


@pytest.mark.parametrize("k", [0, 6])
def test_the_empty_model_and_the_full_one(report, houses, k):
    assert (
        "No other model"
        in report(houses, "price", "-k", k, "--within", 0, "--stability", 2)[1].text
    )


def test_an_unfinished_search_is_not_shown_as_proved(report, hard):
    _, page = report(hard, "y", "-k", 25, "--time-limit", 0)
    assert "from the best (stopped by --time-limit)" in page.text
    assert "Proved" not in page.text
    assert "is the best found (not proved)" in page.text


def test_names_stay_text(report, awkward):
    outcome, page = report(awkward, AWKWARD["price"], "--n-best", 3, "--stability", 2)
    assert not re.search("[\x1b\x07]", outcome.out + outcome.err + page.text)
    assert "script" not in page.tags
    for name in SHOWN:
        assert name in outcome.out
        assert name in page.text
    assert set(SHOWN[1:6]) <= page.plots[-1]


def test_the_page_in_a_browser(report, awkward, tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("needs Chromium")
    report(awkward, AWKWARD["price"], "--stability", 2)
    # The page allows no script, so a second page frames it and says what the browser made of it.
    (tmp_path / "frame.html").write_text("""
        <iframe src="page.html" width="390" onload="
          const page = this.contentDocument, root = page.documentElement;
          document.body.textContent = [
            'title: ' + page.title.slice(0, 17),
            'scripts: ' + page.scripts.length,
            'drawn: ' + [...page.images].filter(image => image.naturalWidth).length,
            'fetched: ' + this.contentWindow.performance.getEntriesByType('resource').length,
            'fits a phone: ' + (root.scrollWidth == root.clientWidth),
          ].join(', ')"></iframe>""")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    profile = f"--user-data-dir={tmp_path / 'profile'}"
    command = [browser, *flags.split(), profile, (tmp_path / "frame.html").as_uri()]
    seen = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "title: Best-subset model, scripts: 0, drawn: 11, fetched: 0, fits a phone: true" in seen
