"""Other trackers, to score beside ours."""

from beatssl.audio.decode import read_audio
from beatssl.decoding import Beats
from beatssl.units import Uri

_RATE, _HOP = 16000, 256


def librosa_beats(audio: Uri) -> Beats:
    import librosa

    samples = read_audio(audio, _RATE)
    return Beats(librosa.beat.beat_track(y=samples, sr=_RATE, hop_length=_HOP, units="time")[1])
