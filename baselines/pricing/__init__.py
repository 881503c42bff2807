"""The pricing mechanisms of Ghosh and Aggarwal."""
