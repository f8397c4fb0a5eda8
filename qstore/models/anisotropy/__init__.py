"""The azimuthal anisotropy that a map of velocity may carry beside its isotropic `value`.

    velocity = value × (1 + (A cos 2ψ + B sin 2ψ) / 100)

to first order, for a wave that travels at the azimuth ψ, clockwise from north. A and B are in percent.
"""
