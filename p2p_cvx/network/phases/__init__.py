"""Circuits with a node for each phase: from a pandapower net's sequence data, or from OpenDSS."""
