"""The second stage: closes of risk factors in, the Cost-at-Risk of each portfolio out."""
