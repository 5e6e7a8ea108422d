"""Pages of HTML that stand alone: tables, and charts in inline SVG."""

from hankelwatch.report.scan_page import ScanReport

__all__ = ["ScanReport"]
