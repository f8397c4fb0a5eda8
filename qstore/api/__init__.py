"""The Python interface: `Store`, whose verbs are grouped in a module each. Heavy imports wait for the call."""
