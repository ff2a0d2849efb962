"""The surrogates of linear transport."""
