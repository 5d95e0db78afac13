"""From a CSV file or a workbook to rows of text and numbers."""
