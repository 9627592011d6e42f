"""How the rows depend on each other, and the interval that each kind gives a fit."""
