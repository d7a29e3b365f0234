"""Methods that compare one dose's DLT rate with a range around the target."""
