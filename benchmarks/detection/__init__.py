"""How well attacks are detected: on public recordings beside peers, and on random plants."""
