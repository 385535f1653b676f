"""Bars of unequal beats, from the settings to the exports."""

import io
import json

import mido
import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, bar_metres, decode
from beatssl.decoding.texture import measure_texture
from beatssl.errors import ConfigError
from beatssl.evaluation.metrics import f_measure
from beatssl.rhythm import Rhythm, spelled
from beatssl.tracking.exports import midi, render
from tests.decoding.test_flexible import FLEXIBLE, peaks

GROUPINGS = [(2, 2, 3), (3, 2, 2), (2, 3), (2, 2, 2, 3), (3, 3, 2), (2, 2, 2, 2, 2, 3)]
OFFERED = [3, 4, *map(spelled, GROUPINGS)]


def tune(grouping, eighth=0.173, drift=1.0, first=0):
    """The times and positions of 30 s of beats, from the beat `first` of a bar."""
    places = np.arange(first, 200) % len(grouping)
    lengths = np.take(grouping, places) * eighth * drift ** np.arange(len(places))
    times = 0.4 + np.cumsum(lengths) - lengths
    return times[times < 29.9], places[times < 29.9] + 1


@pytest.mark.parametrize("name", ["flexible", "dbn", "peaks"])
@pytest.mark.parametrize("grouping", GROUPINGS)
def test_the_grouping_that_is_played_is_chosen(name, grouping):
    times, positions = tune(grouping, drift=0.999, first=1)
    config = DecoderConfig(name=name, beats_per_bar=OFFERED, threshold=0.1)
    found = decode(peaks(times), 50, config, peaks(times[positions == 1]))
    np.testing.assert_allclose(found.times, times, atol=0.04 if name == "dbn" else 0.015)
    assert (found.positions.tolist(), found.grouping) == (positions.tolist(), grouping)
    assert set(bar_metres(found.times, found.positions)) == {spelled(grouping)}


def test_equal_beats_stay_equal_beside_groupings():
    times = np.arange(0.3, 29.9, 0.5)
    config = DecoderConfig(name="flexible", beats_per_bar=OFFERED)
    found = decode(peaks(times), 50, config, peaks(times[::4]))
    np.testing.assert_allclose(found.times, times, atol=0.01)
    assert found.grouping is None and set(bar_metres(found.times, found.positions)) == {4}


@pytest.mark.parametrize("name", ["flexible", "dbn", "dp", "madmom", "peaks"])
def test_any_model_takes_a_grouping_even_without_downbeats(name):
    times, positions = tune((2, 2, 3))
    config = DecoderConfig(name=name, threshold=0.1).overridden({"beats_per_bar": "2 + 2 + 3"})
    assert DecoderConfig.model_validate_json(config.model_dump_json()) == config
    assert decode(peaks(times), 50, config).positions.tolist() == positions.tolist()


def test_onsets_show_a_grouping_that_the_network_taps_straight_through():
    times, _ = tune((2, 2, 3), eighth=0.15)
    played = np.maximum(peaks(times), 0.2 * peaks(np.arange(0.4, 29.9, 0.15)))
    sound = 20 * np.log10(np.convolve(played, 0.7 ** np.arange(30))[:1500, None] * np.ones(88))
    beat, config = peaks(np.arange(0.4, 29.9, 0.6)), FLEXIBLE.changed({"beats_per_bar": "2+2+3"})
    found = decode(beat, 50, config, texture=measure_texture(sound, 50))
    assert f_measure(times, found.times) > 0.95 > f_measure(times, decode(beat, 50, config).times)


def test_a_constant_tempo_is_a_grid_of_eighths():
    times, positions = tune((2, 2, 3), first=2)
    played = times + np.random.default_rng(0).normal(0, 0.008, len(times))
    config = DecoderConfig(name="flexible", beats_per_bar="2+2+3", constant_tempo=True)
    found = decode(peaks(played), 50, config.changed({"threshold": 0.1}), peaks(played[1::3]))
    np.testing.assert_allclose(found.times, times, atol=0.004)
    assert found.positions.tolist() == positions.tolist() and found.off_grid == 0


@pytest.mark.parametrize("bars", ["2+", "2+0", "2+30", "7/8", "+".join("2" * 25), True])
def test_a_wrong_grouping_is_named(bars):
    with pytest.raises(ConfigError, match=r"beats_per_bar: .* as in 2\+2\+3"):
        DecoderConfig().overridden({"beats_per_bar": [bars]})


def test_a_decoder_of_equal_beats_refuses_a_grouping():
    with pytest.raises(ConfigError, match="dp decoder keeps its beats equal"):
        DecoderConfig().overridden({"name": "dp", "beats_per_bar": "2+3"})


@pytest.mark.parametrize("off_grid", [None, 0.0])
@pytest.mark.parametrize("grouping", GROUPINGS)
def test_the_exports_carry_the_bars(grouping, off_grid):
    times, positions = tune(grouping, eighth=0.2)
    rhythm = Rhythm(times, positions, grouping=grouping, off_grid=off_grid)
    fields = json.loads(render("json", rhythm))
    assert (fields["grouping"], fields["bpm"]) == (spelled(grouping), 150)
    assert [section["bpm"] for section in fields["sections"]] == [150]
    assert spelled(grouping) in render("jams", rhythm)

    midi.write(rhythm, "", file := io.BytesIO())
    messages = list(mido.MidiFile(file=io.BytesIO(file.getvalue())))
    played = list(zip(np.cumsum([message.time for message in messages]), messages, strict=True))
    np.testing.assert_allclose([t for t, m in played if m.type == "note_on"], times, atol=1e-4)
    bars = [(round(t, 3), m.numerator, m.denominator) for t, m in played if hasattr(m, "numerator")]
    assert bars == [(0, 1, 4), (0.4, sum(grouping), 8)]
    assert [m.tempo for m in messages if m.type == "set_tempo"] == [400_000]
