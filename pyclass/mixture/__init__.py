"""The class tree, its compiled tables and the model file."""
