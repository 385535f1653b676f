"""Writing samples in the formats that people bring."""

import av
import numpy as np
import soundfile
import soxr

SOUNDFILE = {
    "16.wav": ("WAV", "PCM_16", 44100, 2),
    "8.WAV": ("WAV", "PCM_U8", 22050, 1),
    "surround.wav": ("WAVEX", "PCM_24", 96000, 6),
    "double.wav": ("WAV", "DOUBLE", 32000, 1),
    "24.flac": ("FLAC", "PCM_24", 48000, 2),
    "32.aiff": ("AIFF", "PCM_32", 44100, 2),
    "ulaw.au": ("AU", "ULAW", 16000, 1),
    "lame.mp3": ("MP3", "MPEG_LAYER_III", 44100, 2),
    "vorbis.ogg": ("OGG", "VORBIS", 44100, 2),
    "opus.opus": ("OGG", "OPUS", 48000, 1),
}
PYAV = {
    "aac.m4a": ("ipod", "aac", 44100, {}),
    "alac.m4a": ("ipod", "alac", 44100, {}),
    "no edit list.m4a": ("ipod", "aac", 44100, {"use_editlist": "0"}),
    "fragments.m4a": ("mp4", "aac", 22050, {"movflags": "frag_keyframe+empty_moov"}),
    "no header.mp3": ("mp3", "libmp3lame", 44100, {"write_xing": "0"}),
    "no header 22k.mp3": ("mp3", "libmp3lame", 22050, {"write_xing": "0"}),
}
NAMES = [*SOUNDFILE, *PYAV]


def write_as(name, folder, samples, rate):
    """Write mono `samples` as the file `name`, at that format's own rate and channel count."""
    path = folder / name
    if name in SOUNDFILE:
        container, subtype, own, channels = SOUNDFILE[name]
        frames = np.repeat(soxr.resample(samples, rate, own)[:, None], channels, axis=1)
        soundfile.write(path, frames.clip(-1, 1), own, subtype, format=container)
        return path
    container, codec, own, options = PYAV[name]
    with av.open(str(path), "w", container, options=options) as output:
        stream = output.add_stream(codec, own, layout="mono")
        frame = av.AudioFrame.from_ndarray(soxr.resample(samples, rate, own)[None], "fltp", "mono")
        frame.sample_rate, frame.pts = own, 0
        output.mux(stream.encode(frame) + stream.encode(None))
    return path
