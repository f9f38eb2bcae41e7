"""One short function on the public API for each kind of printed result."""

from crisk.textbook._recipes import (
    appendix,
    competing,
    cox,
    curves,
    design,
    parametric,
    recurrent,
)

__all__ = ["appendix", "competing", "cox", "curves", "design", "parametric", "recurrent"]
