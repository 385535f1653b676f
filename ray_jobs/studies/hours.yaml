# What unlabelled audio is worth on two cores: the figure and the table of docs/rhythm.md.
# docs/datasets.md describes the sets. data/games holds the Ogg and Opus files of Debian 12's
# wesnoth-1.16-music, warzone2100-music, singularity-music, hyperrogue-music, drascula-music,
# nexuiz-music and ufoai-music; the last two keep theirs in .pk3 files, which unzip opens.
recipe: rhythm-quick
out: runs/hours
store: stores/hours
audio: [data/unlabelled, data/games]
labelled: [data/gtzan:train+val, data/wild:untrimmed, data/charts, data/piano/val]
method:
  labelling: {at: [0]}
pretrain: {steps: 800, batch_size: 8, average_steps: 100, validate_every: 800}
sweep:
  protocol: study
  hours: [0, 0.3, 3, all]
  seeds: 3
  overlap: leave-out
  variants:
    quick: {}
    contrast: {method.contrast_weight: 0.03, method.contrast_width: 64, hours: [3]}
    # Three networks of 0.9 M parameters, from scratch and on generated songs alone.
    convolutions: &scratch
      recipe: rhythm-small
      method.generated: {songs: 1000, preset: both}
      pretrain: {steps: 1000, batch_size: 8, average_steps: 100, validate_every: 1000}
      hours: [0]
    with-attention:
      <<: *scratch
      encoder: {band_channels: 16, attention_layers: 2, slow_layers: 9}
      against: convolutions
    transformer:
      <<: *scratch
      encoder:
        {name: harmonic-transformer, layers: 6, width: 128, heads: 4, feed_forward: 240, level_range_db: 50}
      against: convolutions
