import itertools

from matplotlib.figure import Figure

from beatssl.report.study_plot import _spread_labels


def test_labels_of_points_in_one_place_do_not_cover_each_other():
    axes = Figure().subplots()
    for text in ("3 h", "18.8 h", "0 h"):
        axes.annotate(text, (0.5, 0.5), (6, 0), textcoords="offset points", fontsize=7, va="center")
    _spread_labels(axes)
    boxes = [label.get_window_extent() for label in axes.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
