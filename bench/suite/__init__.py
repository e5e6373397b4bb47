"""Measures Axle against its yardsticks. docs/performance.md gives the method."""
