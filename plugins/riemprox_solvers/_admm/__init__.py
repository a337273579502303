"""Splitting methods: ADMM and its relatives."""
