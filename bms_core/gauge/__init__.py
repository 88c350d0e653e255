"""Run the gauge: the engines behind one interface, whole arrays or single samples, and their comparison."""
