"""Finding fonts for the characters that matplotlib's own font lacks."""

import contextlib
import functools

from matplotlib import font_manager

_USUAL = "DejaVu Sans"


def families_for(text: str) -> tuple[list[str], set[str]]:
    """The font families that draw the text, in order, and the characters that none of them has."""
    families, lacking = [_USUAL], set(text) - _characters(font_manager.findfont(_USUAL))
    while lacking and _installed():
        path = max(_installed(), key=lambda each: len(lacking & _characters(each)))
        if not lacking & _characters(path):
            break
        families.append(_registered(path))
        lacking -= _characters(path)
    return families, lacking


@functools.cache
def _installed() -> list[str]:
    """The system's fonts. matplotlib's own list is not used, since it may be out of date."""
    paths = sorted(font_manager.findSystemFonts())
    # Among fonts with the same characters the first is taken, so the plain ones are put first.
    return sorted(paths, key=lambda path: any(w in path for w in ("Bold", "Italic", "Serif")))


@functools.cache
def _characters(path: str) -> frozenset[str]:
    """The font's characters. It has none if it cannot be read, or holds only pictures."""
    with contextlib.suppress(OSError, RuntimeError, ValueError):
        if (font := font_manager.get_font(path)).scalable:
            return frozenset(map(chr, font.get_charmap()))
    return frozenset()


@functools.cache
def _registered(path: str) -> str:
    font_manager.fontManager.addfont(path)
    return str(font_manager.get_font(path).family_name)
