"""Formulations that no new run starts with. Stored runs predict, resume and fine-tune with them.

They are frozen: a change here changes what those runs predict.
"""
