"""Patients, real and virtual, and the traits that a design may use of them."""
