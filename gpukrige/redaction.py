"""Taking the secrets of URLs out of text. Every error, warning, notice and event passes through here."""

import re
import traceback

_SCHEME = r"(?P<scheme>\b[a-zA-Z][\w+.-]+:/{1,2})"  # A URL that was taken for a path has one slash.
_PASSWORD = r"[^/\s:@]*:(?!\d+/)(?P<password>[^\s?]*|[^\s/]*)"
_CREDENTIALS = re.compile(rf"{_SCHEME}(?:{_PASSWORD}|[^/\s?]*)@")
_REST = r"""(?:[^\s'"]*[^\s'"),.:;])?"""  # The punctuation of the sentence stays.
_QUERY = re.compile(rf"""(?P<kept>://[^\s'"?]*)\?{_REST}|\?[\w.%-]+={_REST}""")
_NAMES_A_CONTAINER = ("abfs:", "abfss:", "wasb:", "wasbs:", "az:")  # where others have a user


def redacted(text: str) -> str:
    """The text without the user, password and query of any URL in it."""
    passwords = [match["password"] for match in _CREDENTIALS.finditer(text) if match["password"]]
    text = _CREDENTIALS.sub(_without_credentials, text)
    for password in passwords:  # A library may quote what it took for the host or the port.
        text = re.sub(rf"""[^\s'"]*{re.escape(password)}@""", "", text)
    return _QUERY.sub(lambda match: match["kept"] or "", text)


def _without_credentials(match: re.Match[str]) -> str:
    is_public = match["password"] is None and match["scheme"].lower().startswith(_NAMES_A_CONTAINER)
    return match[0] if is_public else match["scheme"]


def safe_cause(error: BaseException, source: object = "") -> BaseException | None:
    """What to raise `from`: another library's error, unless a traceback could then show a URL's secrets."""
    text = " ".join([str(source), *traceback.format_exception(error)])
    return error if redacted(text) == text else None
