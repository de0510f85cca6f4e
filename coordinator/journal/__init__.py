"""A journal in PostgreSQL, which one coordinator writes and the others follow.

PostgreSQL decides who leads, by a lease in one row. Each new leader raises that row's epoch, and
every entry is appended by a statement that names its writer's epoch. So the lease only says when to
take over: the epoch is what keeps two coordinators from both committing.
"""
