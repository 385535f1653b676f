import io
import tracemalloc

import jams
import matplotlib.image
import mido
import numpy as np
import pretty_midi
import pytest
import soundfile

from beatssl import AudioError, Rhythm
from beatssl.common import storage
from beatssl.corpora import read_annotation
from beatssl.tracking import exports
from beatssl.tracking.exports import FORMATS
from beatssl.tracking.exports.clicks import with_clicks
from tests.support import clicks

WALTZ = Rhythm(0.25 + 0.5 * np.arange(7), np.array([3, 1, 2, 3, 1, 2, 3]), duration=4.0)
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.3, 0.9, 2000))
RHYTHMS = {
    "pick-up": WALTZ,
    "from zero": Rhythm(0.5 * np.arange(9), np.arange(9) % 4 + 1),
    "pick-up from zero": Rhythm(0.5 * np.arange(9), (np.arange(9) + 2) % 4 + 1),
    "almost from zero": Rhythm(0.02 + 0.5 * np.arange(9), np.arange(9) % 4 + 1),
    "long lead-in": Rhythm(5000 + 0.5 * np.arange(9), np.arange(9) % 4 + 1),
    "pause": Rhythm(np.array([1, 1.5, 2, 60, 60.5, 61, 61.5]), np.array([1, 2, 3, 2, 3, 1, 2])),
    "changing": Rhythm(UNEVEN, np.resize([1, 2, 3, 1, 2, 3, 4, 5], 2000)),
    "no bars": Rhythm(0.3 + 0.5 * np.arange(5)),
    "one beat": Rhythm(np.array([0.4]), np.array([2])),
    "nothing": Rhythm(np.zeros(0), np.zeros(0, int)),
}
each_rhythm = pytest.mark.parametrize("rhythm", RHYTHMS.values(), ids=RHYTHMS)
TEMPO, BARS = Rhythm(np.zeros(0), tempo=90.0), Rhythm(np.zeros(0), bar_lines=np.array([1.0, 3, 5]))


def written(form, rhythm, folder, audio=""):
    path = folder / f"result{exports.SUFFIXES[form]}"
    with storage.staged(str(path)) as file:
        exports.write(form, rhythm, str(audio), file)
    return path


def test_text_is_exactly_this():
    rhythm = Rhythm(np.array([0.25, 0.75]), np.array([2, 1]))
    texts = {name: render(rhythm) for name, (_, render) in FORMATS.items() if name != "jams"}
    assert texts == {
        "beats": "0.250\t2\n0.750\t1\n",
        "bpm": "120.00\n",
        "json": '{"beats": [0.25, 0.75], "downbeats": [0.75], "positions": [2, 1], '
        '"bpm": 120.0, "beats_per_bar": 2, '
        '"sections": [{"start": 0.25, "end": 0.75, "bpm": 120.0}]}\n',
        "csv": "time,position\n0.250,2\n0.750,1\n",
        "audacity": "0.250\t0.250\t2\n0.750\t0.750\t1\n",
    }


@each_rhythm
@pytest.mark.parametrize("form", ["beats", "csv", "jams", "audacity"])
def test_text_reads_back(form, rhythm, tmp_path):
    annotation = read_annotation(written(form, rhythm, tmp_path))
    np.testing.assert_allclose(annotation.times, rhythm.beats, atol=5e-4)
    if len(rhythm.beats) > 1:
        np.testing.assert_array_equal(annotation.positions, rhythm.positions)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("rhythm", [WALTZ, RHYTHMS["no bars"], RHYTHMS["nothing"], TEMPO, BARS])
def test_jams_is_valid(rhythm):
    document = jams.load(io.StringIO(FORMATS["jams"].render(rhythm)), validate=True, strict=True)
    beats, tempo = document.annotations
    assert [seen.time for seen in beats] == np.union1d(rhythm.beats, rhythm.downbeats).tolist()
    assert [seen.value for seen in tempo] == ([round(rhythm.bpm, 2)] if rhythm.bpm else [])
    assert document.file_metadata.duration >= (rhythm.duration or 0)


def played(path):
    """The times of the quarter notes and bar lines up to the last note, and of the notes."""
    song = mido.MidiFile(path)
    events, tick = {}, 0
    for message in mido.merge_tracks(song.tracks):
        tick += message.time
        if message.type in ("set_tempo", "time_signature", "note_on"):
            assert tick % song.ticks_per_beat == 0
            events.setdefault(tick // song.ticks_per_beat, {})[message.type] = message
    assert {"set_tempo", "time_signature"} <= set(events[0])
    now, next_bar, state, quarters, bars, notes = 0.0, 0, {}, [], [], []
    for quarter in range(max(events) + 1):
        here = events.get(quarter, {})
        state |= here
        assert quarter == next_bar or "time_signature" not in here
        if quarter == next_bar:
            bars.append(now)
            next_bar += state["time_signature"].numerator
        quarters.append(now)
        notes += [now] * ("note_on" in here)
        now += state["set_tempo"].tempo / 1e6
    return np.array(quarters), np.array(bars), np.array(notes)


@pytest.mark.parametrize("name", [name for name in RHYTHMS if name != "almost from zero"])
def test_midi_has_beats_on_quarter_notes_and_bar_lines_on_downbeats(name, tmp_path):
    rhythm = RHYTHMS[name]
    _, bars, notes = played(written("midi", rhythm, tmp_path))
    np.testing.assert_allclose(notes, rhythm.beats, atol=1e-6)
    if len(rhythm.downbeats):
        expected = np.union1d([0], rhythm.downbeats)
        # A long lead-in or pause is filled with bars of its own.
        bars = bars[(bars == 0) | (np.abs(bars[:, None] - rhythm.beats).min(axis=1) < 0.1)]
        np.testing.assert_allclose(bars, expected, atol=1e-6)


def on_a_grid(start):
    return Rhythm(start + 60 / 128 * np.arange(400), (np.arange(400) + 1) % 4 + 1, off_grid=0.0)


AWKWARD = {
    **{f"from {t}": Rhythm(t + 0.5 * np.arange(9), np.arange(9) % 4 + 1) for t in (0.06, 0.14)},
    **{f"grid from {t}": on_a_grid(t) for t in (0, 0.002, 0.03, 0.07, 0.19, 0.5, 0.7, 40.1)},
    "a bar of six": Rhythm(0.5 * np.arange(18), np.r_[1:5, 1:7, 1:5, 1:5]),
    "in six": Rhythm(0.5 * np.arange(18), np.arange(18) % 6 + 1),
    "in twelve": Rhythm(4.5 + 0.5 * np.arange(36), np.arange(36) % 12 + 1),
    "one early beat": Rhythm(np.array([0.02]), np.array([1])),
}


@pytest.mark.parametrize("rhythm", (RHYTHMS | AWKWARD).values(), ids=RHYTHMS | AWKWARD)
def test_midi_has_tempi_and_metres_that_a_sequencer_takes(rhythm, tmp_path):
    path = written("midi", rhythm, tmp_path)
    messages = mido.MidiFile(path).tracks[0]
    tempi = [mido.tempo2bpm(m.tempo) for m in messages if m.type == "set_tempo"]
    metres = [(m.numerator, m.denominator) for m in messages if m.type == "time_signature"]
    assert min(tempi) >= 20 and max(tempi) <= 300
    assert metres[0][1] in (4, 8, 16) and all(below == 4 for _, below in metres[1:])
    assert all(above <= 16 and above not in (6, 9, 12, 15) for above, _ in metres)
    assert rhythm.off_grid is None or len(tempi) <= 2
    if not len(rhythm.beats):
        return
    song = pretty_midi.PrettyMIDI(str(path))
    notes = [note.start for note in song.instruments[0].notes]
    np.testing.assert_allclose(notes, rhythm.beats, atol=0.003)
    for found, wanted in (
        (song.get_beats(), rhythm.beats),
        (song.get_downbeats(), rhythm.downbeats),
    ):
        for time in wanted:
            assert np.abs(found - time).min() <= (0.05 if time < 0.05 else 0.003)


def test_midi_of_a_tempo_or_of_bars_alone(tmp_path):
    messages = mido.MidiFile(written("midi", TEMPO, tmp_path)).tracks[0]
    assert [m.tempo for m in messages if m.type == "set_tempo"] == [mido.bpm2tempo(90)]
    quarters, bars, _ = played(written("midi", BARS, tmp_path))
    np.testing.assert_allclose(quarters, np.arange(11) / 2)
    np.testing.assert_allclose(bars, [0, 1, 3, 5])


def test_streamed_clicks_equal_those_of_the_whole(tmp_path):
    music = clicks(4, rate=44100)
    soundfile.write(tmp_path / "a.wav", music, 44100, "FLOAT")
    rhythm = Rhythm(np.array([0, 1.48, 2.5, 3.99]), np.array([1, 2, 1, 2]))  # 1.48 spans 2 blocks
    sound, rate = soundfile.read(written("clicks", rhythm, tmp_path, tmp_path / "a.wav"))
    assert (rate, sound.shape) == (44100, (len(music), 2))
    np.testing.assert_allclose(sound[:, 1], with_clicks(music, rate, rhythm), atol=1e-4)
    added = np.abs(sound[:, 0] - 0.5 * music / np.abs(music).max())
    heights = [added[round(time * rate) :][:200].max() for time in (0, 0.5, 1.48, 2.5, 3.99)]
    np.testing.assert_allclose(heights, [0.45, 0, 0.3, 0.45, 0.3], atol=0.01)


def test_clicks_need_little_memory(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(120 * 44100, np.int16), 44100)
    tracemalloc.start()
    path = written("clicks", WALTZ, tmp_path, tmp_path / "a.wav")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert soundfile.info(path).duration == 120 and peak < 6e6


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "result.clicks.wav").write_text("old")
    with pytest.raises(AudioError):
        written("clicks", WALTZ, tmp_path, tmp_path / "gone.wav")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("seconds", "name", "rows"), [(1, "nothing", 1), (4, "pick-up", 1), (400, "changing", 10)]
)
def test_a_plot_shows_downbeats_in_at_most_ten_rows(seconds, name, rows, tmp_path):
    audio, rhythm = tmp_path / "$x_{$ 曲.wav", RHYTHMS[name]
    soundfile.write(audio, clicks(seconds, rate=1000), 1000)
    pixels = matplotlib.image.imread(written("plot", rhythm, tmp_path, audio))
    red = ((pixels[..., 0] > 0.7) & (pixels[..., 1] < 0.3)).any(axis=1)
    assert np.count_nonzero(red[1:] & ~red[:-1]) == (rows if len(rhythm.downbeats) else 0)
