"""What a file's headers say: its format, and whether its end is missing.

Decoders return what there is of a cut file without complaint, so this is checked apart.
"""

from beatssl.audio.containers.identify import Container, identify

__all__ = ["Container", "identify"]
