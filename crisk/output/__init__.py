"""Tables and tests as users see them: in a terminal, a notebook or a paper."""
