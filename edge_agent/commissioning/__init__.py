"""The technician's commands. The running agent imports nothing from here."""
