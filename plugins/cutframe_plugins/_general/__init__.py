"""What the plugins perspective and rank-one share: the problem of Wei and Küçükyavuz."""
