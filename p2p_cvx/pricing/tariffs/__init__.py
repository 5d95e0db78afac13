"""Tariffs that pay for the losses that trading adds."""
