"""Refreshes that move only the latest dates. `test_moves` shows that they keep the posterior."""

import numpy as np

from jaxdapm.families.predictability.analyses.running import lane


def test_a_founders_statistics_are_those_of_its_whole_path(sample, learn, monkeypatch):
    refreshed, windows, calls = lane._refreshed, [], []

    def recent(before, now, complete):
        windows.append(max(before - (lane.SLOTS if before == now else 3), 0))
        return windows[-1]

    def checked(key, given, state, first, temper=False):
        found = refreshed(key, given, state, first, temper)
        calls.append((given.stream, int(found[0].cloud.dates), temper, first > 0))
        cloud, lineage = found[0][:2]
        for name, paths in lineage.paths.items():
            path = paths[: int(lineage.dates) + 1].astype(float)
            kept = np.asarray(cloud.statistics[name][-1][-2])[::10]
            np.testing.assert_allclose(kept, np.sum(path[1:] * path[:-1], axis=0), atol=1e-4)
        return found

    monkeypatch.setattr(lane, "skipped", recent)
    monkeypatch.setattr(lane, "_refreshed", checked)
    monkeypatch.setattr(lane, "SEVERE", 2)
    learn(sample, "sv-dc")
    assert max(windows) > 40
    # The crash is tempered in a window, and then the whole paths move.
    assert [call[2:] for call in calls if call[:2] == ((0, 0), 64)] == [
        (True, True),
        (False, False),
    ]


def test_the_dates_that_refreshes_visit_grow_linearly():
    def visited(dates):
        return sum(now - lane.skipped(now - 15, now, None) for now in range(15, dates, 15))

    assert all(visited(2 * dates) < 2.5 * visited(dates) for dates in (1000, 5000, 25_000))


def test_a_window_never_holds_a_gap():
    complete = np.arange(3000) != 1990
    assert lane.skipped(2000, 2001, complete) == 0 < lane.skipped(2000, 2001, None)
