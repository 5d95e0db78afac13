"""What a method may see: programs, ports and couplings, and the steps on them."""
