"""Prints two days of three hosts' latency in OpenMetrics. One host has been slow for half an hour."""

import math
import random
import time

MINUTES, SLOW_FOR = 2 * 24 * 60, 30
NOW = int(time.time()) // 60 * 60

random.seed(1)
for host in ("web-1", "web-2", "web-3"):
    for ago in range(MINUTES, -1, -1):
        seconds = random.gauss(0.2 + 0.02 * math.sin(2 * math.pi * ago / (24 * 60)), 0.01)
        seconds += 0.3 if host == "web-2" and ago < SLOW_FOR else 0
        print(f'checkout_seconds{{host="{host}"}} {seconds:.4f} {NOW - 60 * ago}')
print("# EOF")
