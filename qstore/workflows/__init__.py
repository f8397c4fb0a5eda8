"""The verbs. This is the only layer where the store and the science meet."""
