"""interval="auto": BCa where that is sound, and otherwise what covers."""
