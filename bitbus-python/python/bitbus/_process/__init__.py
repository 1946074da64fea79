"""What stations and masters need of the process."""
