"""What every layer uses: arrays, problems, tables and wording. It knows nothing of trials."""
