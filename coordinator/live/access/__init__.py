"""Who is enrolled or signed in, and what each has changed."""
