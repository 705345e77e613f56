"""What every node runs on: its process, inputs, parameters and diagnostics."""
