"""The estimators, a file a family. Each rule takes a stack of trials and gives a count for each."""
