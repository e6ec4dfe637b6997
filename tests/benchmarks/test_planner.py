from benchmarks.planner import Measurement, against_peer


def test_a_total_that_one_instance_decides_is_set_beside_the_typical_ratio():
    times = {"easy": (2, 1, 0), "usual": (4, 1, 1), "hard": (1, 8, 3)}
    text = against_peer([Measurement(name, 20, ours, True, 0, 0, *peer) for name, (ours, *peer) in times.items()])
    assert "total 0.70; by instance, median 2.00 and geometric mean 1.00" in text
    assert "hard, is 80% of its total" in text
    assert "40% of its time in our Python callbacks" in text
