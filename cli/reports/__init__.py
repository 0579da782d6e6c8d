"""Results as a workbook, or as a page."""
