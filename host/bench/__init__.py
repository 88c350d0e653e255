"""The bench: the serial link to a rig, test plans, and the loop that runs one while it logs and gauges."""
