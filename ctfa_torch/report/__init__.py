"""What people look at: figures, summaries, motion tables and TensorBoard."""
