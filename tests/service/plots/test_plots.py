import numpy as np
import pytest

from bootstream import Bootstrap
from bootstream.errors import BootstreamError
from bootstream_service.plots import compare, estimate, marks, replicates, series, write_plot
from tests.support.live_metrics import AWKWARD_GROUPS, EXPERIMENT, mean_amount, orders

NAMES = sorted([*AWKWARD_GROUPS, "</script><b>&amp;%{x}"])


def bootstrapped(events):
    metric = Bootstrap(**EXPERIMENT)
    metric.update(events)
    return metric


@pytest.mark.parametrize("question", ["estimate", "compare", "series", "replicates"])
def test_a_chart_draws_offline_with_awkward_names_as_text(page, tmp_path, question):
    metric = bootstrapped(orders(dict.fromkeys([*NAMES, "A"], 0), users=8))
    extra = {"baseline": "A"} if question == "compare" else {}
    answer = getattr(metric, question)(by="variant", **extra)
    write_plot(question, answer, tmp_path / "chart.html")
    page.goto((tmp_path / "chart.html").as_uri())
    labels = page.locator("#chart :is(.ytick, .legendtext)")
    labels.first.wait_for()
    assert {text.removesuffix(" vs A") for text in labels.all_text_contents()} >= set(NAMES)


def test_the_figures_plot_the_values_of_the_answer():
    events = orders({"A": 0, "B": 5})
    metric = bootstrapped(events)
    a, b = (mean_amount(events, variant=arm) for arm in "AB")
    rows = metric.estimate(by="variant")
    bars, dots = estimate.figure(rows).data
    assert dots.x == pytest.approx([a, b])
    assert bars.x[3:5] == (rows[1].low, rows[1].high)

    effects = compare.figure(metric.compare(by="variant", baseline="A", effect="relative"))
    assert effects.data[1].x == pytest.approx([b / a - 1])
    assert effects.layout.xaxis.tickformat.endswith("%")

    *_, line_of_b = series.figure(metric.series(by="variant", cumulative=True)).data
    assert line_of_b.y[-1] == pytest.approx(b)

    (histogram,) = replicates.figure(metric.replicates()).data
    assert len(histogram.x) == 200
    assert np.mean(histogram.x) == pytest.approx((a + b) / 2, abs=0.1)


def test_a_band_breaks_where_a_bound_is_missing():
    drawn = marks.band([1, 2, 3, 4], [0, 1, None, 3], [5, 6, None, 8], "red")
    assert drawn.x == (1, 2, 2, 1, None, 4, 4, None)
    assert drawn.y == (5, 6, 1, 0, None, 8, 3, None)


def test_the_page_gives_each_warning_with_its_group(tmp_path):
    answer = bootstrapped(orders({"<one>": 0}, users=1)).estimate(by="variant")
    write_plot("estimate", answer, tmp_path / "chart.html")
    line = f"<li>&lt;one&gt;: {answer[0].warnings[0].message}</li>"
    assert line in (tmp_path / "chart.html").read_text()


def test_an_answer_with_no_rows_says_so(tmp_path):
    write_plot("estimate", Bootstrap(**EXPERIMENT).estimate(by="variant"), tmp_path / "chart.html")
    assert "No events match" in (tmp_path / "chart.html").read_text()


@pytest.mark.parametrize(
    ("question", "name", "words"),
    [("estimate", "missing/chart.html", "cannot write"), ("other", "chart.html", "has no chart")],
)
def test_a_chart_that_cannot_be_made_says_why(tmp_path, question, name, words):
    with pytest.raises(BootstreamError, match=words):
        write_plot(question, bootstrapped(orders({"A": 0})).estimate(), tmp_path / name)
