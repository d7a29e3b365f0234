"""The open study, its live results, and what is kept between runs."""
