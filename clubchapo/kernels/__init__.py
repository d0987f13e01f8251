"""How the numeric kernels are compiled, and where they are kept."""
