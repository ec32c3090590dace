"""One folder a model, and a catalogue of them."""
