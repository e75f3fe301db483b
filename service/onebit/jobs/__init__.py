"""The durable job queue: the only package that imports the job engine.

Nothing is imported here, because the settings import this package and must not wait for SQLAlchemy.
"""
