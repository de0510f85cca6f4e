"""`wem demo`: a whole market on one machine, made of the same processes as a real one."""
