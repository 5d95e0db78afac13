"""From a pandapower net, or its file, to a circuit."""
