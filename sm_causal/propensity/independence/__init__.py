"""Tests of whether policy innovations are independent of outcomes and covariates."""
