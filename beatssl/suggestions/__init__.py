"""Which tracks of a folder are most worth annotating, and a draft of the beats of each."""

from beatssl.suggestions.suggesting import Suggestion, Suggestions, suggest

__all__ = ["Suggestion", "Suggestions", "suggest"]
