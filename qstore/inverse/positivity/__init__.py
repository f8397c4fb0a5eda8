"""Keeping a damped least-squares solution above a floor, so that 1/Q stays positive."""
