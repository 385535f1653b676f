"""The searches that the decoders share. They hold for any music, and know none of the rules."""
