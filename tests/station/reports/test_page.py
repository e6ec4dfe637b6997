import math
from html.parser import HTMLParser

import numpy as np
import pytest

from pilotage.tracks import Track
from station.reports.page import Report, render_report
from tests.sim.plans import there_and_back

TRUTH = np.array([[0, 0, 0, math.pi - 0.1], [4, 4, 0, -math.pi + 0.1]])
ESTIMATE = np.array([[t, t + 0.03, 0.04, math.pi, 0.1, 0.1, 0.1] for t in (0, 1, 2, 3, 9)])


class Page(HTMLParser):
    def __init__(self, **report):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(render_report(Report(**{"title": "run", "kind": "Replay", "origin": "a log"} | report)))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_errors_interpolate_the_truth_across_the_heading_wrap_and_never_beyond_its_end():
    track = Track("a", TRUTH, ESTIMATE)
    assert track.errors[:, 3] == pytest.approx([0.1, 0.05, 0, -0.05])
    assert track.position_rmse_m == pytest.approx(0.05)


def test_within_3sigma_is_the_share_of_the_worst_axis():
    estimate = ESTIMATE.copy()
    estimate[0, 4] = estimate[1, 5] = estimate[2, 5] = 0.009
    assert Track("a", TRUTH, estimate).within_3sigma == 0.5


def test_the_page_is_self_contained_and_shows_names_as_text():
    name = r"<script>$\oops$&机"
    plan = there_and_back(robot=name)
    page = Page(title=name, tracks=[Track(name, TRUTH, ESTIMATE)], plan=plan, completed=False, problems=[name])
    assert page.tags.count("svg") == 3
    assert "script" not in page.tags
    assert all(link.startswith("#") for link in page.links)
    assert page.texts.count(name) == 4  # The heading, the problem, and the depot in two pictures.
    assert {"Not completed", "5.0 cm", f"{name}1", "heading (°)"} <= set(page.texts)


def test_a_recording_needs_no_plan_truth_or_estimate():
    page = Page(tracks=[Track("no truth", TRUTH[:0], ESTIMATE), Track("silent", TRUTH, ESTIMATE[:0])])
    assert page.tags.count("svg") == 2
    assert "It gave no estimate." in page.texts
    assert not {"Plan", "Completed", "Not completed", "Position RMSE"} & set(page.texts)
