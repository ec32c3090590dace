"""A report in Chromium, which must be on the PATH."""

import os
import shutil

import pytest

import hazardcore as hc

PHONE, DESK = {"width": 390, "height": 844}, {"width": 1280, "height": 720}


@pytest.mark.filterwarnings("ignore::hazardcore.HazardcoreWarning")
def test_a_report_fits_a_phone_sorts_filters_and_prints(tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        assert not os.environ.get("HAZARDCORE_REQUIRE_BROWSER"), "Chromium is not on the PATH"
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    table = hc.datasets.simulate_ratings(300, seed=1)
    data = hc.Ratings.from_inspections(table, id="asset", time="year", state="rating", states=range(1, 7))
    hc.write_report(hc.MarkovHazard("coastal").fit(data), path := tmp_path / "report.html", poor=5)
    last = table.sort_values("year").groupby("asset")["rating"].last()

    with sync_playwright() as playwright:
        page, complaints, requests = playwright.chromium.launch(executable_path=chromium).new_page(), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        for screen in (DESK, PHONE):
            page.set_viewport_size(screen)
            boxes = [answer.bounding_box() for answer in page.locator(".answer").all()]
            assert len(boxes) == 4 and max(box["y"] + box["height"] for box in boxes) <= screen["height"]
            assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]

        listed = page.locator("h3:has-text('The repair list') + .grid")
        assets, status = listed.locator("td:first-child"), listed.locator(".status")
        assert status.inner_text() == "Showing 25 of 300 rows."
        for _ in range(2):
            listed.get_by_role("columnheader", name="asset").click(position={"x": 2, "y": 2})
        assert assets.all_inner_texts() == list(map(str, sorted(last.index, reverse=True)[:25]))
        listed.get_by_label("Last condition").select_option(label="3")
        listed.get_by_role("button", name="Show all").click()
        found = sorted(last.index[last == 3], reverse=True)
        assert assets.all_inner_texts() == list(map(str, found))
        assert (
            status.inner_text() == f"Showing {len(found)} of the {len(found)} rows that match the filter, out of 300."
        )
        listed.get_by_role("searchbox").fill("no such asset")
        assert assets.count() == 0

        page.emulate_media(media="print")
        page.set_viewport_size({"width": 688, "height": 1000})  # A4, within its margins.
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("details:not([open])").count() == 0 and status.is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
    assert complaints == [] and [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
