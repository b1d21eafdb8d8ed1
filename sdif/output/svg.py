"""What the pictures share: a colour and a mark for each class, and escaped text."""

from collections.abc import Iterable
from html import escape

from sdif.model.errors import printable

# After the palettes of Okabe and Ito and of Paul Tol, darkened to be legible as text. Marks and dashes repeat the cue.
COLOURS = {
    "redundant": "#0065a3", "nonredundant": "#b36b00", "observable": "#00785a", "unobservable": "#aa3377",
    "unknown": "#555555",
}  # fmt: skip
MARKS = {"redundant": "●", "nonredundant": "○", "observable": "■", "unobservable": "×", "unknown": "?"}
DASHES = {"unobservable": "6 4", "unknown": "2 3"}
INK, FAINT, PAPER = "#1f2933", "#c4ccd4", "#eef1f4"
LETTER = 7.4  # A generous mean width of a letter of the 12-pixel font.


def safe(text: str) -> str:
    """A user's text, made harmless as markup."""
    return escape(printable(text))


def shortened(text: str, most: int = 26) -> str:
    """The text, with its middle cut out if it is longer than `most`."""
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


def label(x: float, y: float, text: str, anchor: str = "start", fill: str = INK, more: str = "") -> str:
    """A text element. `more` holds further attributes, as markup."""
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{fill}"{more}>{safe(text)}</text>'


def rectangle(x: float, y: float, width: float, height: float, more: str) -> str:
    """A rect element. `more` holds further attributes, as markup."""
    return f'<rect x="{x:.2f}" y="{y:.2f}" width="{width:.2f}" height="{height:.2f}" {more}/>'


def legend(x: float, y: float, kinds: Iterable[str]) -> str:
    """The mark and the name of each of these classes."""
    parts = []
    for kind in (kind for present in [set(kinds)] for kind in COLOURS if kind in present):
        parts.append(label(x, y, f"{MARKS[kind]} {kind}", fill=COLOURS[kind]))
        x += LETTER * (len(kind) + 4)
    return "".join(parts)


def picture(title: str, width: float, height: float, parts: Iterable[str], more: str = "") -> str:
    """A whole SVG document, of these elements."""
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{safe(title)}" width="{width:.0f}" '
        f'height="{height:.0f}" viewBox="0 0 {width:.0f} {height:.0f}" font-family="sans-serif" font-size="12"{more}>'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>\n'
    )
