"""An experiment in, counts out: batches, workers, the store and the CSV."""
