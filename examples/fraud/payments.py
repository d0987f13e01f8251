"""Prints half a year of three cards' payments as JSON Lines, a few a day. Two of the cards are stolen."""

import json
import random
from datetime import UTC, datetime, timedelta

USUAL_AMOUNTS = {"acct-1001": 12, "acct-1002": 30, "acct-1003": 55}
DAYS = 180
START = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=DAYS)


def payment(account, day, hour, stolen=False, times_usual=1):
    return {
        "account": account,
        "time": (START + timedelta(days=day, hours=hour)).isoformat(timespec="seconds"),
        "amount": round(times_usual * USUAL_AMOUNTS[account] * random.gammavariate(4, 1 / 4), 2),
        "type": "online" if stolen else random.choices(("chip", "online", "cash"), (7, 2, 1))[0],
        "fraud": stolen,
    }


random.seed(1)
payments = [
    payment(account, day, random.triangular(7, 23, 13))
    for account in USUAL_AMOUNTS
    for day in range(DAYS)
    for _ in range(random.randint(0, 5))
]
# For a week, one large payment a day among the owner's own.
payments += [payment("acct-1002", day, random.uniform(0, 24), True, 8) for day in range(120, 127)]
# Twelve payments of the usual size within a minute.
payments += [payment("acct-1003", 150, 21 + random.uniform(0, 1 / 60), True) for _ in range(12)]
for each in sorted(payments, key=lambda each: each["time"]):
    print(json.dumps(each))
