import numpy as np

from beatssl.suggestions.coverage import choose
from beatssl.suggestions.survey import Survey


def group(name, size, confidence=0.8, seconds=30.0):
    """Tracks that resemble each other. Those of other names lie far away."""
    centre = np.random.default_rng(ord(name)).normal(0, 1, 64)
    points = centre + np.random.default_rng([ord(name), size]).normal(0, 0.3, (size, 64))
    return [Survey(f"{name}{n}", seconds, point, confidence, 50) for n, point in enumerate(points)]


def groups_of(chosen):
    return "".join(survey.audio[0] for survey in chosen)


def test_each_kind_of_music_is_picked_before_any_is_picked_twice():
    assert groups_of(choose(group("a", 12) + group("b", 30) + group("c", 20), [], 3)) == "bca"


def test_a_doubted_kind_comes_before_a_larger_sure_one():
    assert groups_of(choose(group("a", 24, 0.9) + group("b", 20, 0.4), [], 1)) == "b"


def test_a_lone_oddity_is_not_picked_however_doubtful():
    assert "x" not in groups_of(
        choose(group("x", 1, 0.01) + group("a", 20) + group("b", 20), [], 6)
    )


def test_what_is_annotated_is_covered_already():
    assert groups_of(choose(group("a", 30) + group("b", 15), group("a", 2), 1)) == "b"


def test_a_very_long_track_gives_way():
    (best,) = choose(tracks := group("a", 10), [], 1)
    longer = [track._replace(seconds=3600.0) if track is best else track for track in tracks]
    assert choose(longer, [], 1)[0].audio != best.audio


def test_a_track_that_is_turned_down_leaves_its_place_to_a_neighbour():
    (best,) = choose(tracks := group("a", 20) + group("b", 8), [], 1)
    (other,) = choose(tracks, [], 1, lambda survey: survey is not best)
    assert other is not best and groups_of([best, other]) == "aa"


def test_a_folder_smaller_than_the_count_is_taken_whole():
    (track,) = group("a", 1)
    assert [len(choose([track] * size, [], 5)) for size in (0, 1, 3)] == [0, 1, 3]
