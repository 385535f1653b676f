"""Gets published corpora and other archives into the folders that `prepare` reads."""

UNFINISHED = ".unfinished-fetch"
"""Ends the name of the file that marks a folder while `beatssl fetch` has yet to fill it."""

LICENCES = {
    "fma": "each track under its artist's licence, the metadata under CC BY 4.0; for research",
    "jamendo": "each track under its Creative Commons licence, the metadata under CC BY-NC-SA 4.0; "
    "only for non-commercial research and academic use",
    "magnatagatune": "CC BY-NC-SA 3.0",
}
"""The terms that the makers of each corpus give, by the name of its layout."""
