"""Figures and the HTML page."""

import io
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, random_histories

import crgof
from crgof import CJS, OptionError, plot

LABEL = '<script>alert("x")</script> $\\frac{$'


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes[0]


def test_figures_of_the_data_show_its_counts():
    frame = random_histories(1, 300, 5, 2).with_columns(
        pl.col("state").replace_strict([0, 1, 2], ["0", "$\\frac{$", "_b"])
    )
    captures = sum(len(line.get_xdata()) for line in drawn(plot.histories(frame, most=10_000)).lines)
    assert captures == crgof.summary(frame)["captures"].item()
    assert (
        sum(int(each.get_text()) for each in drawn(plot.marray(frame)).texts)
        == crgof.marray(frame).drop_nulls()["n"].sum()
    )
    assert drawn(plot.components(frame, "3.SR")).lines[0].get_ydata() == pytest.approx(
        crgof.gof(frame, "3.SR", detail=True)["z"].to_list()
    )
    assert len(drawn(plot.components(frame, by="sex")).get_legend().get_texts()) == 4
    expected = crgof.tables(frame, "M.ITEC").filter(occasion=2)["residual"].to_list()
    assert np.ravel(drawn(plot.residuals(frame, "m.itec", occasion=2)).images[0].get_array()).tolist() == pytest.approx(
        expected
    )


def test_figures_of_fits_show_their_estimates():
    comparison = crgof.compare(random_histories(1), CJS("~time"), CJS("~mass + sex"))
    timed, weighed = sorted(comparison.fits, key=lambda fit: -fit.n_params)
    assert drawn(plot.estimates(timed)).lines[0].get_ydata() == pytest.approx(
        timed.estimates()["estimate"][:5].to_list()
    )
    x, y = drawn(plot.estimates(weighed)).lines[0].get_data()
    assert y == pytest.approx(weighed.estimates({"mass": x, "sex": "f"})["estimate"][:-1].to_list())
    assert drawn(plot.estimates(comparison, "p")).lines[0].get_ydata() == pytest.approx(
        comparison.average("p")["estimate"].to_list()
    )
    assert [bar.get_width() for bar in drawn(plot.models(comparison)).patches] == comparison.table["delta"].to_list()
    with pytest.raises(OptionError, match="does not depend on 'sex'"):
        plot.estimates(timed, x="sex")


def test_power_curves_and_grids():
    results = pl.DataFrame(
        {
            "scenario": list("abcd"),
            "test": "2.CT",
            "p0": [0.1, 0.2] * 2,
            "p1": [0.3, 0.3, 0.5, 0.5],
            "power": [0.1, 0.2, 0.3, 0.4],
            "lower": 0.0,
            "upper": 1.0,
        }
    )
    assert drawn(plot.power(results, "p0", "p1")).images[0].get_array().tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert drawn(plot.power(results.filter(p1=0.5), "p0")).lines[0].get_ydata().tolist() == [0.3, 0.4]
    assert drawn(plot.power(results)).lines[0].get_ydata().tolist() == [0.1, 0.2, 0.3, 0.4]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_of_an_analysis_opens_with_its_conclusion_and_keeps_labels_as_text(tmp_path):
    frame = crgof.read(ROOT / "tests" / "analysis" / "cases" / "groups_ignored.inp", groups={"<b>": [LABEL, "other"]})
    analysis = frame.crgof.analyse()
    crgof.report(analysis, tmp_path / "a.html")
    page = Page((tmp_path / "a.html").read_text("utf-8"))
    assert "script" not in page.tags and "details" in page.tags and LABEL in analysis.conclusion
    assert page.text.index(analysis.conclusion) < page.text.index("Tests") < page.text.index("We analysed")
    assert analysis.script in page.text and LABEL in Page(analysis._repr_html_()).text


def test_the_page_is_self_contained_and_labels_stay_text(tmp_path):
    frame = crgof.example().with_columns(pl.col("sex").replace("male", LABEL).alias("<b>sex"))
    diagnosis, comparison = crgof.diagnose(frame, by="<b>sex"), crgof.compare(frame, CJS("~new + `<b>sex`"), seed=7)
    crgof.report(diagnosis, tmp_path / "a.html", comparison=comparison, title=LABEL)
    page = Page((tmp_path / "a.html").read_text("utf-8"))
    assert "script" not in page.tags and page.text.count(LABEL) > 5
    assert len(page.links) == 6 and all(link.startswith("data:image/png") for link in page.links)
    for part in ("transience", "seed 7", f"crgof {crgof.__version__}", "Pradel", f"{comparison.best.deviance:.2f}"):
        assert part in page.text
    for result in (diagnosis, comparison, comparison.best):
        assert "<b>sex" in Page(result._repr_html_()).text
    with pytest.raises(OptionError, match="other histories"):
        crgof.report(frame.head(400), tmp_path / "b.html", comparison=comparison)
