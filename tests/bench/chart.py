"""Draws groups of bars as SVG."""

from html import escape

from report import figure

WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT = 720, 130, 490, 22


def bars(title: str, groups: dict[str, dict[str, float]]) -> str:
    """Each group has a linear scale of its own, from zero."""
    shapes = [f'<text x="16" y="28" font-size="16" font-weight="bold">{escape(title)}</text>']
    y = 40
    for heading, values in groups.items():
        y += ROW_HEIGHT
        shapes.append(f'<text x="16" y="{y}" font-weight="bold">{escape(heading)}</text>')
        for name, value in values.items():
            y += ROW_HEIGHT
            length = BAR_WIDTH * value / max(values.values())
            colour = "#1f5fbf" if name == "inkwal" else "#aab2bd"
            shapes += [
                f'<text x="{LABEL_WIDTH - 8}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<path d="M{LABEL_WIDTH} {y + 3}v-16h{length:.1f}v16z" fill="{colour}"/>',
                f'<text x="{LABEL_WIDTH + length + 6:.1f}" y="{y}">{figure(value)}</text>',
            ]
        y += ROW_HEIGHT // 2
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y + 8}" width="{WIDTH}" '
        'font-family="sans-serif" font-size="13" fill="#1c2128">'
    )
    background = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([opening, f"<title>{escape(title)}</title>", background, *shapes, "</svg>\n"])
