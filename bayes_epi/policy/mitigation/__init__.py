"""How much transmission to prevent: rules from a birth-death process, judged in a full simulator."""
