"""Fitting records that come in order: chains of states, forecasts of drift, and windows."""
