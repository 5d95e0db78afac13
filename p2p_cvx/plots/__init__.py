"""A result's figures, its report and its summary in Jupyter. They read its tables alone."""
