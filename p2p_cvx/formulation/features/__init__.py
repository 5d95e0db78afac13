"""One file for each feature of a market. Every `Reduction` defined here takes part in every market."""
