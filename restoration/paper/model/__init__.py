"""The equations, in cvxpy and as sparse matrices."""
