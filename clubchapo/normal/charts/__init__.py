"""Control charts: what each learns of its signal, the limits that follow, and the alarms beyond them."""
