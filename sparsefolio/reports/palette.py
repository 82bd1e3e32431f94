"""The colours of every chart."""

# Okabe and Ito's colours, which most colour-blind readers can tell apart, and two more.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a")
INK = "#1c2430"
GREY = "#7d8794"


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]
