# What unlabelled audio is worth on two cores: the table of docs/rhythm.md.
# docs/datasets.md describes the sets. data/games holds the Ogg and Opus files of Debian 12's
# wesnoth-1.16-music, warzone2100-music, singularity-music, hyperrogue-music, drascula-music,
# nexuiz-music and ufoai-music; the last two keep theirs in .pk3 files, which unzip opens.
recipe: rhythm-quick
out: runs/hours
store: stores/hours
audio: [data/unlabelled, data/games]
labelled: [data/gtzan:train+val, data/wild:untrimmed, data/charts, data/piano/val]
method:
  generated: {songs: 12000, one_shots: data/one_shots.safetensors} # as in models/base.yaml
  labelling: {at: [0], versions: [[1, 0]], transition_lambda: null}
pretrain: {steps: 3000, batch_size: 8, average_steps: 300, validate_every: 3000}
sweep:
  protocol: study
  hours: [0, 3, all]
  seeds: 3
  overlap: leave-out
