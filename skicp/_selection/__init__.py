"""The selector: its options, its inputs and the plan of its search."""
