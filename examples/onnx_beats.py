"""Beats from an exported model, with no torch and no beatssl.

    beatssl export bundled --out beats.onnx
    python examples/onnx_beats.py beats.onnx song.flac

It needs numpy, onnxruntime, soundfile and soxr. Each line is a time in seconds, with a star on a
downbeat. Picking peaks is enough for music with a clear beat.
"""

import sys

import numpy as np
import onnxruntime
import soundfile
import soxr

model_path, audio_path = sys.argv[1:]
session = onnxruntime.InferenceSession(model_path)
about = session.get_modelmeta().custom_metadata_map
fps = float(about["fps"])

audio, rate = soundfile.read(audio_path, dtype="float32", always_2d=True)
samples = soxr.resample(audio.mean(axis=1), rate, int(about["sample_rate"]))
(activations,) = session.run(["activations"], {"samples": samples})
curves = dict(zip(about["outputs"].split(","), activations.T, strict=True))

beat, reach = curves["beat"], round(0.12 * fps)
around = np.lib.stride_tricks.sliding_window_view(np.pad(beat, reach), 2 * reach + 1)
for frame in np.flatnonzero((around.argmax(axis=1) == reach) & (beat > 0.4)):
    is_downbeat = "downbeat" in curves and curves["downbeat"][frame] > beat[frame] / 2
    print(f"{frame / fps:.3f}" + ("\t*" if is_downbeat else ""))
