"""What goes out: settlement data, day-ahead data, statements, cases and samples."""
