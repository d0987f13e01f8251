"""The quick watch: is a channel plainly out, right now? It looks at each observation, in kernels alone."""
