"""The site gateway. Its public surface is the `wem-edge` command and the site file."""

__version__ = "0.1.0"
