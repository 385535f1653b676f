# Beats, downbeats and tempo for every file of a catalogue, into OUT/tracks. Running it again tracks
# only new, changed and failed files. Add `from: MODEL` to use another model than the bundled one.
out: runs/catalogue
track:
  audio: data/unlabelled
  formats: [beats, json]
