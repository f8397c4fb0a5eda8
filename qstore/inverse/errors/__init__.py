"""Error bars that allow for errors which data share, and for the structure that a damped model smooths away.

`noise` and `earth` list what can make a model wrong. `variances` finds how much of each the data hold, and `simulation`
sends that much of each through the inversion. `jackknife` gives the error of a single number, such as a constant Q.
"""
