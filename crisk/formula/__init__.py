"""The formula language: from text and named columns to values and design matrices."""
