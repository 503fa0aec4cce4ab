"""Every result can be drawn, and the user's text stays text in every format."""

import base64
import io
import json
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import penci
from penci.report import tables
from tests.test_cases_calls import CALLS, example

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore:Separation:penci.PenciWarning"
)

ODD = ["<script>", "=1+1", "$x_", "$\\nothing$"]


def odd_data():
    X, y = example()
    return X.set_axis(ODD, axis=1), y.rename("<b>$y_$")


class Document(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "name",
    [
        "fit-cv",
        "path",
        "model-exact",
        "bands",
        "region-penalized",
        "joint-model",
        "screen-sis",
        "screen-isis",
        "sample-gibbs",
        "signs",
        "mean-set",
    ],
)
def test_a_report_of_odd_names_is_self_contained_text(name):
    html = CALLS[name](*odd_data()).to_html()
    document = Document(html)
    assert not document.tags & {"script", "b", "link"}
    assert "<b>$y_$" in "".join(document.texts)
    assert set(re.findall(r'(?:src|href)="(\w+)', html)) == {"data"}
    assert f"penci {penci.__version__}" in html


def test_a_report_is_repeatable_and_leaves_fonts_to_the_browser():
    X, y = example()
    fit = penci.fit(X.rename(columns={"a": "年齢"}), y)
    html = fit.to_html()
    assert html == fit.to_html()
    assert "年齢" in base64.b64decode(re.findall(r'base64,([^"]+)', html)[0]).decode()


def test_odd_names_in_each_format():
    intervals = penci.confint(penci.fit(*odd_data()))
    table = intervals.tidy()
    assert set(ODD) <= set(Document(intervals._repr_html_()).texts)
    assert [row["term"] for row in json.loads(tables.to_json(table))][1:] == ODD
    saved = pd.read_csv(io.StringIO(tables.to_csv(table)))
    assert list(saved["term"])[1:4] == ["<script>", "'=1+1", "$x_"]
    for escaped in (r"\textless{}script\textgreater{} &", "=1+1 &", r"\$x\_ &"):
        assert f"\n{escaped}" in intervals.to_latex()
    for escaped in ("| &lt;script&gt; |", r"| \$x\_ |"):
        assert escaped in intervals.to_markdown()
    image = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        intervals.plot().figure.savefig(image, format="svg")
    assert set(ODD) <= set(Document(image.getvalue()).texts)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (999.96, "1000"),
        (0.5, "0.5000"),
        (-0.0, "0"),
        (1.5e-7, "1.50e-07"),
        (np.nan, "NA"),
        (-np.inf, "-inf"),
        (True, "yes"),
        ("a\x1b[2J", "a\\x1b[2J"),
    ],
)
def test_values(value, text):
    assert tables.format_value(value) == text


def test_a_plot_of_intervals_draws_their_ends():
    fit = penci.fit(*example("binomial"), family="binomial")
    intervals = penci.confint(fit, exponentiate=True)
    ax = intervals.plot()
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(drawn, intervals.tidy()[["conf_low", "conf_high"]][1:])
    assert ax.get_xscale() == "log"


@pytest.mark.parametrize(
    "make",
    [
        lambda X, y: penci.fit(X, y, lam=99),
        lambda X, y: penci.path(X, y, lams=[99]),
        lambda X, y: penci.path(X, y, lams=[0, 1]),
        lambda X, y: penci.bands(X, y, lams=[0.1], terms="Intercept"),
        lambda X, y: penci.screen(X, y, keep=list(X)),
        lambda X, y: penci.confint(penci.fit(X, y, lam=99, intercept=False), target="selected"),
        lambda X, y: penci.confint(penci.fit(X, X["a"] > 0, family="binomial"), exponentiate=True),
        lambda X, y: penci.region(penci.fit(X, y, lam=99), target="penalized"),
    ],
)
def test_degenerate_results_can_be_drawn_on_given_axes(make):
    figure, axes = plt.subplots(1, 2)
    assert make(*example()).plot(ax=axes[1]).figure is figure
    figure.draw_without_rendering()
    assert not axes[0].has_data()
