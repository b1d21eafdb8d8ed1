import itertools
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sdif
from benchmarks import generators

HOSTILE = """title "</title><script>window.hacked = 1</script>"
stream `<img src=x onerror=window.hacked=1>`: -> `</svg>`
stream b: `</svg>` ->
measured b with tag = "</script><b>tag"
variable b with unit = "<!--"
"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        pytest.skip("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-quic"]
        )


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a model's report, and checks afterwards that it raised no error and asked for nothing else."""
    page, trouble = browser.new_page(), []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))

    def open_report(model):
        (tmp_path / "report.html").write_text(sdif.report(model), encoding="utf-8")
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


def test_findings_search_sort_and_explanation(opened, models):
    page = opened(sdif.load(models / "reactor_flash.eqn"))
    findings = page.inner_text("#findings")
    assert all(words in findings for words in ("3 of 4 requirements unmet", "F_water", "T[out]"))
    assert page.locator("#occurrence rect.block").count() > 10
    assert all(page.locator(f"#{section} svg").count() == 1 for section in ("graph", "signature", "reliability"))
    assert "T[cooled]" in page.inner_text("#design")
    page.fill("#search", "water")
    page.click("#table th >> text=variable")
    assert page.locator("#table tbody td:first-child").all_inner_texts() == ["F_water", "T_water"]
    page.click("#table th >> text=variable")
    before = page.get_attribute("#occurrence .cursor", "x")
    page.click("#table tbody tr:last-child")
    assert "F_water is unobservable" in page.inner_text("#explanation") and "T_return" in page.inner_text(
        "#explanation"
    )
    assert page.get_attribute("#occurrence .cursor", "x") != before and "cooler_water" in page.inner_text("#graph")


def test_the_flowsheet_runs_left_to_right_and_can_be_clicked(opened, models):
    page = opened(sdif.load(models / "ten_streams.eqn"))
    feed, product = (page.locator(f"#flowsheet text:text-matches(' {name}$')") for name in ("x1", "x9"))
    assert feed.bounding_box()["x"] < product.bounding_box()["x"]
    product.click()
    assert "x9 is redundant" in page.inner_text("#explanation") and "x9" in page.inner_text("tr.chosen")
    assert page.locator("#flowsheet .chosen .line").count() == 1


def test_the_zero_check_tree_is_drawn(opened):
    page = opened(sdif.parse("function h(T)\nQ = F*h(T)\nQ = G*k\nF = a + b\nmeasured a, b, T, G, k"))
    page.click("#table tbody >> text='T'")
    nodes = page.locator("#explanation .tree .node").all_inner_texts()
    assert "R[" in nodes[0] and "every factor is nonzero" in nodes[0] and any("∂1 h(T)" in node for node in nodes[1:])
    assert page.locator("#explanation .tree li.factor").count() == 2


def test_users_text_stays_text(opened):
    page = opened(sdif.parse(HOSTILE))
    assert page.evaluate("window.hacked") is None and page.locator("img").count() == 0
    assert "<script>" in page.inner_text("h1") and "</script><b>tag" in page.inner_text("#table")


def test_a_large_plant_is_searchable_and_prints_whole(opened):
    page = opened(sdif.parse(generators.network(5000, 2).text))
    assert page.locator("#table tbody tr").count() < 500
    page.fill("#search", "s4999")
    page.click("#table tbody tr")
    assert "s4999 is" in page.inner_text("#explanation")
    page.fill("#search", "")
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")
    assert page.locator("#table tbody tr").count() == 5000


def test_a_network_with_no_node():
    assert "unobservable" in sdif.report(sdif.parse("stream a: ->"))


def test_plot_writes_well_formed_pictures(cli, tmp_path):
    (tmp_path / "m.eqn").write_text(HOSTILE + "measured b with count = 2")
    files = cli("plot", "m.eqn", "-o", "pictures", "--around", "b", "--json").json["files"]
    assert [file[11:-4] for file in files] == ["flowsheet", "graph", "occurrence", "signature", "reliability"]
    for file in files:
        assert {node.tag.partition("}")[2] for node in ElementTree.parse(file).iter()} <= {
            "svg",
            "g",
            "rect",
            "circle",
            "path",
            "text",
            "title",
        }


def test_the_report_of_readings(cli, root):
    case = root / "tests/cases/readings/small_steady_bias"
    steady = cli("reconcile", f"{case}.eqn", f"{case}.csv", "--json").json["steady"]
    cli("report", f"{case}.eqn", "--data", f"{case}.csv", "-o", "r.html")
    text = Path("r.html").read_text(encoding="utf-8")
    assert "Chi-square of each row" in text and "Normalised adjustments" in text and "a lasting fault" in text
    assert f"would explain it: {steady['explanations'][0]['faults'][0]} " in text
    model = sdif.parse("a = b\nb = c\nmeasured a, b, c with sigma = 1")
    text = sdif.report(model, data=[{"time": "<script>x", "a": 1, "b": 1, "c": 11}])
    assert "c +10 (leaves 0.00)" in text and "<script>x" not in text


def test_the_page_opens_on_the_flowsheet_and_shows_what_the_engine_finds(opened, models):
    model = sdif.load(models / "ammonia_loop.eqn")
    page, now = opened(model), sdif.analyse(model)
    sections = [section.get_attribute("id") for section in page.locator("section").all()]
    assert sections[:2] == ["flowsheet", "findings"] and sections[-2:] == ["occurrence", "signature"]
    assert f"sdif {sdif.__version__} from ammonia_loop.eqn" in page.inner_text("header")
    assert all(name in page.inner_text("#findings li") for name in sdif.design(model).add)

    def listed(name, role):
        page.click(f'#flowsheet [data-{role}][data-v="{model.index[name]}"]')
        return set(page.locator("#effect button").all_inner_texts())

    without, more = sdif.analyse(model.with_sensors(drop="F[recycle]")), sdif.analyse(model.with_sensors("F[purge]"))
    assert listed("F[recycle]", "sensor") == set(without.of_class("unobservable")) - set(now.of_class("unobservable"))
    assert page.locator("#flowsheet .lost").count() > 2
    assert (
        listed("F[purge]", "candidate") == set(more.of_class("redundant"))
        and page.locator("#flowsheet .gained").count()
    )


@pytest.mark.parametrize("seed", range(20))
def test_every_stream_of_a_tangled_network_is_drawn_square(seed):
    model = sdif.parse(generators.network(14, seed, tangled=True).text)
    picture = re.search(r"<svg.*?</svg>", sdif.report(model), re.DOTALL)[0]
    lines = [node.get("d") for node in ElementTree.fromstring(picture).iter() if node.get("class") == "line"]
    assert len(lines) == len(model.streams)
    for line in lines:
        points = [tuple(map(float, point.split())) for point in line[1:].split("L")]
        assert all(min(abs(a[0] - b[0]), abs(a[1] - b[1])) <= 1 for a, b in itertools.pairwise(points))


def test_choosing_a_mode_redraws_the_flowsheet_and_caveats_are_shown(opened, root):
    page = opened(sdif.load(root / "tests/cases/modes/exchanger_cleaning.eqn"))
    sheet = page.locator("#flowsheet .picture:not([hidden])")
    before = sheet.locator("title").all_text_contents()
    page.select_option("#mode", label="cleaning")
    changed = set(sheet.locator("title").all_text_contents()).difference(before)
    assert sheet.count() == 1 and any("T[diesel]" in title and "nonredundant" in title for title in changed)
    sheet.locator("[data-sensor]").first.click()
    assert "in the mode cleaning" in page.inner_text("#effect")
    assert "no longer checked" in page.inner_text("#modes") and "not observable" in page.inner_text("#caveats")
