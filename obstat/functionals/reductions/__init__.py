"""Statistics on resamples, drawn and reduced in one pass by the C core."""
