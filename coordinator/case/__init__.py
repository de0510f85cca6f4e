"""A market as tables: their layouts and checks, and the engine that turns them into results.

`wem run` fills a Case from a folder and the live market fills one from its store.
"""
