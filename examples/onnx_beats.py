"""Beats from an exported model, with no torch and no beatssl.

    beatssl export bundled --out beats.onnx
    python examples/onnx_beats.py beats.onnx song.flac

It needs numpy, onnxruntime, av and soxr. Each line is a time in seconds, with a star on a downbeat.
Picking peaks is enough for music with a clear beat.
"""

import json
import sys

import av
import numpy as np
import onnxruntime
import soxr

model_path, audio_path = sys.argv[1:]
session = onnxruntime.InferenceSession(model_path)
about = session.get_modelmeta().custom_metadata_map
fps, decoder = float(about["fps"]), json.loads(about["decoder"])

try:
    with av.open(audio_path) as file:
        to_float = av.AudioResampler("fltp")
        frames = [part for frame in file.decode(audio=0) for part in to_float.resample(frame)]
    audio = np.concatenate([frame.to_ndarray().mean(axis=0) for frame in frames])
except (av.FFmpegError, IndexError, ValueError) as error:
    sys.exit(f"{audio_path}: cannot be read as audio ({getattr(error, 'strerror', error)})")
samples = soxr.resample(audio, frames[0].sample_rate, int(about["sample_rate"]))
(activations,) = session.run(["activations"], {"samples": samples})
curves = dict(zip(about["outputs"].split(","), activations.T, strict=True))

beat, reach = curves["beat"], round(30 / decoder["max_bpm"] * fps)
least = decoder["peak_threshold"] if decoder["name"] == "peaks" else 0.4
around = np.lib.stride_tricks.sliding_window_view(np.pad(beat, reach), 2 * reach + 1)
for frame in np.flatnonzero((around.argmax(axis=1) == reach) & (beat > least)):
    is_downbeat = "downbeat" in curves and curves["downbeat"][frame] > beat[frame] / 2
    print(f"{frame / fps:.3f}" + ("\t*" if is_downbeat else ""))
