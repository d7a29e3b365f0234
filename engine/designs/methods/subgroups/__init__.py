"""Methods that learn which patients need another dose."""
