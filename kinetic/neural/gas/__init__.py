"""The surrogates of BGK and ES-BGK."""
