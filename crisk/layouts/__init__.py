"""Frames in, frames out: the row layouts that other fitters and the textbook use."""

from crisk.layouts._competing import fine_gray, lunn_mcneil
from crisk.layouts._risk_sets import risk_sets

__all__ = ["fine_gray", "lunn_mcneil", "risk_sets"]
