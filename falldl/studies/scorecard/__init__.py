"""Falls caught against false alarms a day, on datasets that were left out whole."""
