"""Effects on the risk at a time, from outcomes weighted for censoring."""
