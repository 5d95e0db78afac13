"""The physical network: reading a net, its AC flow, its operator and its report."""
