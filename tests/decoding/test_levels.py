"""Levels, breaks and sections on made-up activations, which hang on no model."""

import numpy as np
import pytest

from beatssl.decoding import DecoderConfig, decode
from beatssl.decoding.texture import measure_texture
from beatssl.rhythm import Rhythm, find_sections

FPS = 50
FLEXIBLE = DecoderConfig(name="flexible")


def pulse(*parts):
    """The beat times of parts, each a tempo and a number of beats."""
    return 0.3 + np.cumsum([0, *(60 / bpm for bpm, count in parts for _ in range(count))])[:-1]


def heard(times, heights=0.9):
    frames = np.arange(round((times.max() + 0.2) * FPS))[:, None] / FPS
    return 0.002 + (heights * np.exp(-0.5 * ((frames - times) / 0.025) ** 2)).max(axis=1)


def tempi(times):
    return [round(section.bpm) for section in find_sections(times)]


@pytest.mark.parametrize("parts", [[(160, 120), (80, 40)], [(80, 30), (160, 100), (80, 30)]])
def test_a_song_keeps_the_level_with_the_most_beats(parts):
    times = pulse(*parts)
    assert tempi(decode(heard(times), FPS, DecoderConfig()).times) != [160]
    found = decode(heard(times), FPS, FLEXIBLE).times
    np.testing.assert_allclose(found, np.arange(0.3, times[-1] + 0.1, 0.375), atol=0.01)


def test_a_short_stretch_in_double_time_is_halved():
    times = pulse((90, 80), (180, 50), (90, 40))
    assert tempi(decode(heard(times), FPS, FLEXIBLE).times) == [90]


def test_two_thirds_is_a_level_only_if_the_song_s_pulse_is_still_heard():
    steady, changing = pulse((150, 270)), pulse((150, 120), (100, 60), (150, 60))
    assert tempi(decode(heard(changing), FPS, FLEXIBLE).times) == [150, 100, 150]
    both = np.maximum(heard(changing), heard(steady, 0.2))
    assert tempi(decode(both, FPS, DecoderConfig()).times) == [150, 100, 150]
    assert tempi(decode(both, FPS, FLEXIBLE).times) == [150]


def test_each_song_of_a_mix_has_its_own_level():
    times = pulse((140, 80), (70, 24), (140, 40), (100, 60), (87, 24), (174, 120))
    assert tempi(decode(heard(times), FPS, FLEXIBLE).times) == [140, 100, 174]


def test_a_song_that_speeds_up_is_followed():
    times = pulse(*((bpm, 4) for bpm in np.linspace(80, 170, 45)))
    np.testing.assert_allclose(decode(heard(times), FPS, FLEXIBLE).times, times, atol=0.01)


@pytest.mark.parametrize(("late", "carried"), [(0, True), (0.2, False)])
def test_unchanging_sound_is_a_break_only_if_the_music_returns_in_step(late, carried):
    times = pulse((120, 100))
    played = np.append(times[:35], times[65:] + late)
    beat = heard(played)
    still = np.abs(np.arange(len(beat)) / FPS - 25.1) < 7.4
    found = decode(beat, FPS, FLEXIBLE, still=still).times
    np.testing.assert_allclose(found, times if carried else played, atol=0.01)


def test_jitter_and_a_missed_beat_make_no_section():
    times = np.delete(pulse((120, 400)) + np.random.default_rng(0).normal(0, 0.012, 400), 90)
    assert find_sections(times) == [(times[0], times[-1], pytest.approx(120, abs=0.1))]


@pytest.mark.parametrize("beats", [[], [1.0], [1.0, 20.0]])
def test_without_a_tempo_there_is_no_section(beats):
    assert Rhythm(np.array(beats)).as_dict()["sections"] == []


@pytest.mark.parametrize("shape", [(1, 88), (2, 88), (7, 2, 64), (160, 3)])
def test_any_spectrogram_has_a_texture(shape):
    level = np.random.default_rng(0).uniform(-100, 40, shape).astype(np.float16)
    texture = measure_texture(level, FPS)
    assert np.shape(texture[:-1])[1] == shape[0] and np.isfinite(texture[:-1]).all()
    assert texture.outline.level.shape == (-(-shape[0] // 2), shape[-1])
