"""Users' names as a plot can show them: short, and in characters that its font has."""

from lpvdfk.data.schedule import Layout
from lpvdfk.report.markup import printable
from lpvdfk.results.judged import JudgedLoop

_LONGEST = 30


def signal_names(result: JudgedLoop) -> list[str]:
    """All that was recorded: the inputs, the measured signals, and the measured p."""
    groups = result._experiments[0].names
    return [name for names in groups.values() for name in names]


def signal_labels(result: JudgedLoop) -> list[str]:
    """The same for a plot. A position stands for a name that is illegible or ambiguous."""
    groups = result._experiments[0].names
    positions = [f"{group}{i + 1}" for group, names in groups.items() for i in range(len(names))]
    short = [_shortened(" ".join(name.split()), _LONGEST) for name in signal_names(result)]
    return [
        name if short.count(name) == 1 and _drawable(name) else position
        for name, position in zip(short, positions, strict=True)
    ]


def labelled_layout(result: JudgedLoop) -> Layout:
    """The controller's signals, as the plots name them."""
    return _renamed(result, signal_labels(result))


def brief_layout(result: JudgedLoop) -> Layout:
    """The same for tables, where a browser has the characters and only length matters."""
    pairs = zip(signal_names(result), signal_labels(result), strict=True)
    return _renamed(result, [label if len(name) > _LONGEST else name for name, label in pairs])


def _renamed(result: JudgedLoop, names: list[str]) -> Layout:
    layout, new = result._record.layout, tuple(names)
    first, last = len(layout.inputs), len(layout.inputs) + len(layout.measured)
    return Layout(new[:first], new[first:last], new[last:], layout.lags, layout.controlled)


def schedule_labels(result: JudgedLoop) -> list[str]:
    texts = result._record.schedule.texts(labelled_layout(result).variable_names())
    return [_shortened(text, _LONGEST + 10) for text in texts]


def _shortened(text: str, longest: int) -> str:
    """Cut in the middle: a logger's names differ at their end, where the unit is too."""
    half = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"


def _drawable(text: str) -> bool:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    families = FontProperties().get_family()
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]
    known = all(any(font.get_char_index(ord(c)) for font in fonts) for c in printable(text))
    return known and text != "" and text == printable(text)
