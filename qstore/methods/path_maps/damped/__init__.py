"""Maps by damped least squares, as velocity-map and amplitude-map make them."""
