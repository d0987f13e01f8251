"""The judge: is a departure normal, and who must be told? It acts on news from the watch and the reruns."""
