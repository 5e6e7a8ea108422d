"""Pages of HTML that stand alone: tables, and charts in inline SVG."""

from hankelwatch.report.charts import Line, Shade, chart
from hankelwatch.report.page import (
    Cell,
    Html,
    facts,
    heading,
    notices,
    pairs,
    paragraph,
    table,
    write_page,
)
from hankelwatch.report.scan import ScanReport

__all__ = [
    "Cell",
    "Html",
    "Line",
    "ScanReport",
    "Shade",
    "chart",
    "facts",
    "heading",
    "notices",
    "pairs",
    "paragraph",
    "table",
    "write_page",
]
