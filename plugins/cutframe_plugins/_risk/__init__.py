"""Sparse portfolios that minimise a ridge plus a convex risk ρ(x), such as CVaR."""
