"""Other trackers, to score beside ours."""

from beatssl.audio.decode import read_audio
from beatssl.common.units import Uri
from beatssl.rhythm import Rhythm

_RATE, _HOP = 16000, 256


def librosa_beats(audio: Uri) -> Rhythm:
    import librosa

    samples = read_audio(audio, _RATE)
    return Rhythm(librosa.beat.beat_track(y=samples, sr=_RATE, hop_length=_HOP, units="time")[1])
