"""Sends JSON Lines to a topic as they are, keyed by terminal. Usage: python produce.py BROKERS TOPIC"""

import json
import sys

from kafka import KafkaProducer

producer = KafkaProducer(bootstrap_servers=sys.argv[1])
for line in sys.stdin.buffer:
    producer.send(sys.argv[2], line.strip(), key=json.loads(line)["terminal"].encode())
producer.close()
