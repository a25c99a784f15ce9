"""A bar chart in SVG, with a panel for each workload."""

from html import escape

WIDTH, MARGIN, LABEL_WIDTH, VALUE_WIDTH, ROW = 720, 20, 90, 80, 22
OURS, THEIRS, INK = "#0969da", "#afb8c1", "#1f2328"


def bars(title: str, panels: dict[str, dict[str, float]], unit: str, highlight: str) -> str:
    """Each panel has its own scale, from zero. The background is painted, so that a dark page can show it."""
    y = MARGIN + 12
    shapes = [_text(MARGIN, y, title, 'font-size="16" font-weight="600"')]
    left = MARGIN + LABEL_WIDTH
    for heading, values in panels.items():
        y += ROW + 12
        shapes.append(_text(MARGIN, y, heading, 'font-weight="600"'))
        scale = (WIDTH - left - VALUE_WIDTH) / (max(values.values()) or 1)
        for name, value in sorted(values.items(), key=lambda item: item[1]):
            y += ROW
            length, colour = value * scale, OURS if name == highlight else THEIRS
            shapes += [
                _text(left - 8, y, name, 'text-anchor="end"'),
                f'<rect x="{left}" y="{y - 13}" width="{length:.1f}" height="16" rx="2" fill="{colour}"/>',
                _text(left + length + 6, y, f"{value:,.0f} {unit}"),
            ]
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{WIDTH}" viewBox="0 0 {WIDTH} {y + MARGIN}"'
            f' font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}">',
            f"<title>{escape(title)}</title>",
            '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y}" {attributes}>{escape(words)}</text>'
