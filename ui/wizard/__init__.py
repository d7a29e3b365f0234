"""The pages on which the study is stated."""
