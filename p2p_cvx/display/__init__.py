"""HTML for the report and for Jupyter. It knows nothing of markets."""
