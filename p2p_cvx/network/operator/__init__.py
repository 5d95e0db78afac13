"""The operator of a network, and its models."""
