"""Figures, the report and displays for Jupyter. All that shows a result reads its tables alone."""
