"""The physical network: its AC flow, its linear model and its operator."""
