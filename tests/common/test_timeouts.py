import pytest

from beatssl.audio.isolated import isolated_audio
from beatssl.common.storage import retry
from beatssl.errors import ConfigError


@pytest.mark.parametrize("text", ["abc", "inf", "nan", "-1", "1e9"])
@pytest.mark.parametrize(
    ("variable", "use"),
    [
        ("BEATSSL_STORAGE_TIMEOUT", retry.patience),
        ("BEATSSL_DECODE_TIMEOUT", lambda: next(isolated_audio("a.wav", 16000))),
    ],
)
def test_a_timeout_that_is_no_usable_number_is_refused(variable, use, text, monkeypatch):
    monkeypatch.setenv(variable, text)
    with pytest.raises(ConfigError, match=f"^{variable}: '{text}' is not a number of seconds"):
        use()
