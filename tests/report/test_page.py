"""The report, the CSV files and the notebook's table."""

import base64
import csv
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from toy_models import Scalar

import ratio_uq as ru
from ratio_uq.report.field_figures import draw_fields
from ratio_uq.report.run_figures import draw_convergence
from ratio_uq.report.style import panel, styled

WELLS = ("<script>x</script>", r"$\frac{$ 井戸", "=SUM(A1)\x07")
QOI = '"><img src=x> m³/d'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += f"{text}\n"

    @property
    def figure_texts(self):
        images = [address.split(",")[1] for address in self.addresses if address.startswith("data:image")]
        return {
            text for image in images for text in ElementTree.fromstring(base64.b64decode(image)).itertext()
        }


@pytest.fixture(scope="module")
def site():
    """In map coordinates, whose tick labels are long."""
    corner = np.array([512_000, 5_403_000])
    model = ru.EllipticModel(
        ru.Domain.box([corner, corner + np.array([2200, 3000])], cells=4, levels=1),
        ru.Lognormal(ru.Gaussian(length=1000), terms=8),
        ru.darcy(dirichlet={"left": 930.0, "right": 920.0}),
        observations=[ru.Point(corner + place) for place in ([500, 500], [1100, 1500], [1700, 2500])],
        qoi={QOI: ru.Point(corner + 1000)},
    )
    data = ru.Data([927.0, 925.5, 922.0], 1.0, names=WELLS)
    result, prior = (ru.estimate(model, each, samples=1024) for each in (data, None))
    return result, prior, ru.posterior_fields(model, data, level=0, samples=512)


def test_the_page_holds_everything_in_order_and_names_stay_text(site, tmp_path):
    result, prior, fields = site
    result.write_report(
        tmp_path / "r.html", prior=prior, fields=fields, title="<b>A & B", case="x = '</pre>'"
    )
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert {WELLS[1], QOI, "prior", "posterior", "924"} <= page.figure_texts  # 924 is a contour
    order = ["<b>A & B", "Converged", QOI, result.summary()[1][0][2], *WELLS[:2], "Realisation 3", "At best"]
    places = [page.text.index(text) for text in (*order, "Levels and weights", "x = '</pre>'", "numpy")]
    assert places == sorted(places)


def test_no_tick_labels_overprint(site):
    with styled():
        figure, axes = panel()
        draw_convergence(axes, site[0])
        for drawn in (figure, draw_fields(site[2].maps)):
            drawn.draw_without_rendering()
            for axis in (each for axes in drawn.axes for each in (axes.xaxis, axes.yaxis)):
                low, high = sorted(axis.get_view_interval())
                ticks = [tick for tick in axis.majorTicks + axis.minorTicks if low <= tick.get_loc() <= high]
                boxes = [tick.label1.get_window_extent() for tick in ticks if tick.label1.get_text()]
                assert len(boxes) >= 2
                assert not any(one.overlaps(other) for i, one in enumerate(boxes) for other in boxes[:i])


def test_the_csv_files_hold_the_numbers_and_no_formula(site, tmp_path):
    result, prior, _ = site
    result.write_csv(tmp_path)
    qoi, fit = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))
        for name in ("qoi.csv", "fit.csv")
    )
    assert [row["name"] for row in qoi + fit] == [QOI, *WELLS[:2], "'=SUM(A1) "]
    assert [float(qoi[0][key]) for key in ("mean", "p05")] == [result.mean[0], result.quantile(0.05)[0]]
    assert qoi[0]["bias"] == ""  # one level cannot show it
    assert [float(row["residual"]) for row in fit] == result.fit.residual.tolist()
    prior.write_csv(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["qoi.csv"]


def test_a_notebook_shows_the_tables(site):
    page = Page(site[0]._repr_html_())
    assert "table" in page.tags
    assert not page.tags & {"script", "img"}
    assert all(text in page.text for text in (QOI, "5% to 95%", "numerical error", "Converged"))


@pytest.mark.filterwarnings("error")
def test_a_run_that_did_not_converge_says_so_first(tmp_path):
    result = ru.estimate(Scalar(), ru.Data([1.0], 1e-12), samples=64, proposal="prior")
    result.write_report(tmp_path / "r.html")
    text = Page((tmp_path / "r.html").read_text("utf-8")).text
    assert text.index("NOT CONVERGED") < text.index(result.warnings[0]) < text.index("Quantities")
    assert np.isnan(result.quantile(0.5))


@pytest.mark.parametrize(("samples", "rough"), [(100, True), (4096, False)])
def test_a_range_that_is_only_roughly_known_is_pointed_out(tmp_path, samples, rough):
    ru.estimate(Scalar(lambda level, x: np.exp(x / 2)), samples=samples, method="mc").write_report(
        tmp_path / "r.html"
    )
    assert ("only roughly known for q" in (tmp_path / "r.html").read_text("utf-8")) == rough


def test_parts_of_another_run_are_refused(site, tmp_path):
    result, prior, fields = site
    with pytest.raises(ValueError, match="without data"):
        result.write_report(tmp_path / "r.html", prior=result)
    with pytest.raises(ValueError, match="same data"):
        prior.write_report(tmp_path / "r.html", fields=fields)
    assert not list(tmp_path.iterdir())


def test_a_fit_that_rests_on_a_scaled_noise_says_so(tmp_path):
    data = ru.Data([9.0], 0.25, scale=ru.Unknown(1.0, log_sd=2.0))
    result = ru.estimate(Scalar(), data, samples=1024, proposal="prior")
    result.write_report(tmp_path / "r.html")
    text = Page((tmp_path / "r.html").read_text("utf-8")).text
    assert result.fit.noise_scale > 10
    assert f"multiplied by {result.fit.noise_scale:.3g}" in text
    assert "as the noise would have it" not in text


def test_a_doubt_about_one_quantity_stands_beside_the_verdict(tmp_path):
    class Two(Scalar):
        qoi_names = ("held", "free")

        def evaluate(self, level, xi):
            return ru.Outputs(xi[:, :1], xi[:, [0, 0]])

    result = ru.estimate(Two(), tol={"held": 0.1}, level=0, method="mc")
    result.write_report(tmp_path / "r.html")
    text = Page((tmp_path / "r.html").read_text("utf-8")).text
    assert result.converged
    assert text.index("No tolerance was set for 'free'") < text.index("Quantities")
