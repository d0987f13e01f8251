"""Prints half a year of payments as JSON Lines. Two cards are stolen, and a terminal is compromised."""

import json
import random
from datetime import UTC, datetime, timedelta

USUAL_AMOUNTS = {"card-1001": 20, "card-1002": 30, "card-1003": 45}
TERMINALS = ("till-1", "till-2")
DAYS = 180
START = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=DAYS)


def moment(day, hour):
    return (START + timedelta(days=day, hours=hour)).isoformat(timespec="seconds")


def payment(card, day, hour, stolen=False, times_usual=1, terminal=None):
    return {
        "card": card,
        "terminal": terminal or random.choice(TERMINALS),
        "time": moment(day, hour),
        "amount": round(times_usual * USUAL_AMOUNTS[card] * random.uniform(0.3, 1.7), 2),
        "country": "FR",
        "fraud": stolen,
    }


random.seed(1)
payments = [
    payment(card, day, random.triangular(7, 23, 13))
    for card in USUAL_AMOUNTS
    for day in range(DAYS)
    for _ in range(random.randint(0, 5))
]
# For a week, one large payment a day among the owner's own.
payments += [payment("card-1002", day, random.uniform(0, 24), True, 12, "web-7") for day in range(120, 127)]
# Twelve payments of the usual size within ten minutes.
payments += [payment("card-1003", 150, 21 + random.uniform(0, 1 / 6), True, 1, "web-8") for _ in range(12)]
# Holders dispute what they paid at one till on two days. The chargebacks come a week later, and name no card.
payments += [
    {"terminal": "till-2", "time": moment(day + 7, random.uniform(9, 17)), "chargeback": amount}
    for day, amount in ((100, 31.5), (100, 12.2), (101, 58.0), (101, 24.9))
]
for each in sorted(payments, key=lambda each: each["time"]):
    print(json.dumps(each))
