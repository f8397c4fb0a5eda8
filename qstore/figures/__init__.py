"""Tables and grids to matplotlib figures and the HTML report."""
