"""``obstat.ci`` on several groups or several series."""
