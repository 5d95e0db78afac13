"""The operator of a balanced network, and its models."""
