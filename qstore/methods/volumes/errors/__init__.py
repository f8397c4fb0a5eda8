"""Error bars of a 3-D model: the noise, the Earth and the solves that `qstore.inverse.errors` is given."""
