"""One small flat, drawn in several styles. The sheet is 10 x 7 m, and the flat's walls are centred on WALLS."""

import io

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Rectangle
from PIL import Image, ImageFilter

WIDTH_M, HEIGHT_M = 10, 7
WALLS = [  # From, to and thickness. There is a window in the north wall, and a door in the south and the middle ones.
    ((1, 1.5), (2, 1.5), 0.24),
    ((3, 1.5), (9, 1.5), 0.24),
    ((1, 1.38), (1, 6.12), 0.24),
    ((9, 1.38), (9, 6.12), 0.24),
    ((1, 6), (6, 6), 0.24),
    ((7.5, 6), (9, 6), 0.24),
    ((5, 1.5), (5, 3), 0.12),
    ((5, 4.3), (5, 6), 0.12),
]
WINDOW, COLUMN = ((6, 6), (7.5, 6), 0.24), ((7.85, 2.6), (8.15, 2.6), 0.3)


def box(start, end, thickness_m):
    """West, south, east, north."""
    (x0, y0), (x1, y1), half = start, end, thickness_m / 2
    return (x0, y0 - half, x1, y1 + half) if y0 == y1 else (x0 - half, y0, x1 + half, y1)


def draw(style="solid", kind="png", px_per_m=80, pen_m=0.015, weight="normal", paper="white", ink="black"):
    figure = Figure(figsize=(WIDTH_M, HEIGHT_M), facecolor=paper)  # An inch to the metre.
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH_M), ylim=(0, HEIGHT_M))
    axes.axis("off")
    pen = {"color": ink, "linewidth": 72 * pen_m}

    def rectangle(wall, **look):
        west, south, east, north = box(*wall)
        axes.add_patch(Rectangle((west, south), east - west, north - south, snap=False, **look))

    for wall in WALLS:
        if style == "open":
            west, south, east, north = box(*wall)
            if wall[0][1] == wall[1][1]:
                axes.hlines([south, north], west, east, **pen)
            else:
                axes.vlines([west, east], south, north, **pen)
        else:
            rectangle(wall, fill=False, **pen | {"linewidth": 144 * pen_m})
    for wall in WALLS * (style != "open"):
        fill = {"solid": ink, "grey": "0.6"}.get(style, paper)
        rectangle(wall, facecolor=fill, linewidth=0, edgecolor=ink, hatch="////" if style == "hatched" else None)
    rectangle(COLUMN, color=ink, linewidth=0)
    axes.hlines([5.88, 6, 6.12], 6, 7.5, **pen)
    for (x, y), leaf_m, tip, angles in (((2, 1.62), 1, (2, 2.62), (0, 90)), ((5.06, 3), 1.3, (6.36, 3), (0, 90))):
        axes.plot((x, tip[0]), (y, tip[1]), **pen)
        axes.add_patch(Arc((x, y), 2 * leaf_m, 2 * leaf_m, theta1=angles[0], theta2=angles[1], **pen))
    arrows = {"arrowstyle": "<|-|>", "shrinkA": 0, "shrinkB": 0, **pen}
    axes.annotate("", (1, 0.7), (9, 0.7), arrowprops=arrows)
    axes.annotate("", (1.12, 5.2), (4.94, 5.2), arrowprops=arrows)
    axes.vlines([1, 9], 0.5, 1.3, **pen)
    words = [(5, 0.8, "8000", 15), (3, 5.25, "3820", 13), (3, 3.9, "OFFICE 101", 24), (3, 3.5, "16.3 m²", 15)]
    for x, y, text, size in [*words, (7.2, 4.7, "BOARD ROOM", 22), (5, 6.4, "FIRST FLOOR", 32)]:
        axes.text(x, y, text, size=size, ha="center", weight=weight, color=ink)
    content = io.BytesIO()
    figure.savefig(content, format="pdf" if kind == "pdf" else "png", dpi=px_per_m)
    return _scanned(content) if kind == "jpg" else content.getvalue()


def _scanned(png):
    """Askew, blurred, unevenly lit, noisy and much compressed."""
    picture = Image.open(png).convert("L").rotate(0.3, Image.Resampling.BICUBIC, fillcolor=255)
    pixels = np.asarray(picture.filter(ImageFilter.GaussianBlur(0.6))) * np.linspace(0.95, 0.7, picture.width)
    pixels += np.random.default_rng(0).normal(10, 5, pixels.shape)
    content = io.BytesIO()
    Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(content, "JPEG", quality=35)
    return content.getvalue()
