"""The Python interface, which `index_core` exports."""
