"""What the checker borrows from the solver. Nothing here is trusted, so a sceptic may skip it.

A fault here can only make the checker give up on a true claim.
"""
