from dataclasses import replace

from beatssl.synth import STEADY, VARIED, improvise
from beatssl.synth.styles import STYLES


def test_a_preset_chooses_the_styles_and_the_drums():
    odds = tuple(float(style.name == "waltz") for style in STYLES)
    preset = replace(STEADY, odds=odds, drumless={"other": 1.0})
    songs = [improvise(seed, 1, 8000, preset) for seed in range(4)]
    assert {song.style for song in songs} == {"waltz"}
    assert not any(song.drums.any() for song in songs)
    assert improvise(0, 1, 8000, replace(VARIED, beatless=1.0)).style == "no beat"
